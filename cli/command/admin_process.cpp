#include "cli/command/admin_process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <climits>
#include <csignal>
#include <cstring>
#include <utility>

#include "cli/output/formatting.hpp"
#include "inspect/catalog.hpp"
#include "inspect/descriptor.hpp"
#include "inspect/error.hpp"
#include "inspect/problems.hpp"

namespace spaces::cli {
namespace {

using AdminWork = std::function<std::size_t(const region::AdminHandle&)>;

struct Reply {
  std::size_t value = 0;
  base::Fault fault;
};
static_assert(std::is_trivially_copyable_v<Reply> && sizeof(Reply) <= PIPE_BUF);

[[noreturn]] void run_in_child(const WritableChunk& chunk, const AdminWork& work, pid_t parent, int pipe) {
  // The child leaves the terminal's process group, so that Ctrl-Z cannot stop it while it holds the mutex. A kill is
  // safe at any moment.
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(1);
  const rlimit no_core{};
  setrlimit(RLIMIT_CORE, &no_core);
  Reply reply;
  try {
    if (const auto admin = chunk.attach(reply.fault)) reply.value = work(*admin);
  } catch (const inspect::Error& error) {
    reply.fault.set(error.code()) << error.what();
  } catch (const std::exception& error) {
    reply.fault.set(SPACES_ERR_SYSTEM) << inspect::cause_of(error);
  }
  _exit(write(pipe, &reply, sizeof reply) == sizeof reply ? 0 : 1);
}

class AdminProcess {
 public:
  AdminProcess(const WritableChunk& chunk, const AdminWork& work) {
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) inspect::fail_with_errno("cannot make a pipe");
    pipe_.emplace(ends[0]);
    const inspect::Descriptor writing(ends[1]);
    const pid_t parent = getpid();
    pid_ = fork();
    if (pid_ < 0) inspect::fail_with_errno("cannot start a process");
    if (pid_ == 0) run_in_child(chunk, work, parent, writing.number());
  }
  AdminProcess(const AdminProcess&) = delete;
  AdminProcess& operator=(const AdminProcess&) = delete;
  ~AdminProcess() {
    kill(pid_, SIGKILL);
    waitpid(pid_, nullptr, 0);
  }

  [[nodiscard]] pid_t pid() const { return pid_; }

  [[nodiscard]] bool ends_within(std::chrono::milliseconds time) const {
    pollfd readable{pipe_->number(), POLLIN, 0};
    return poll(&readable, 1, static_cast<int>(time.count())) > 0;
  }

  // Returns the child's reply, or nothing if the child crashed.
  [[nodiscard]] std::optional<Reply> reply() const {
    Reply reply;
    return read(pipe_->number(), &reply, sizeof reply) == sizeof reply ? std::optional(reply) : std::nullopt;
  }

 private:
  std::optional<inspect::Descriptor> pipe_;
  pid_t pid_ = 0;
};

// Opens a view of the chunk. Returns nothing once the kernel has begun to free the segment, which takes a while for a
// large one.
std::optional<inspect::ChunkView> view_unless_freed(const WritableChunk& chunk) {
  try {
    return chunk.view();
  } catch (const inspect::Error& error) {
    if (chunk.segment && error.code() == SPACES_ERR_NOT_FOUND) return std::nullopt;
    throw;
  }
}

// Waits for the child. `timeout` counts only the time during which another process holds a lock, so long work does not
// exceed it. A corrupt chunk could keep the child busy for ever, so there is also an overall limit, far above what a
// sound chunk of this footprint takes.
void await(const AdminProcess& child, const WritableChunk& chunk, std::chrono::milliseconds timeout) {
  constexpr std::chrono::milliseconds kPollEvery{100};
  constexpr std::size_t kLeastBytesPerSecond = 32 * base::kMiB;
  constexpr std::chrono::seconds kLeastWorkTime{20};
  const shm::Duration started = shm::now();
  shm::Duration last_progress = started;
  std::optional<std::uint64_t> sequence;
  std::size_t footprint = 0;
  while (!child.ends_within(kPollEvery)) {
    const std::optional<inspect::ChunkView> view = view_unless_freed(chunk);
    if (!view) return;  // no lock is left for the child to wait for
    const inspect::ChunkSummary summary = summarize(*view, std::nullopt);
    const auto is_other = [&](const auto& holder) { return holder && holder->local_pid != child.pid(); };
    const std::uint64_t now_at = view->tables().header().work.sequence.load();
    const bool is_stalled = std::exchange(sequence, now_at).value_or(now_at) == now_at;
    const bool is_blocked = is_other(summary.lock_holder) || (is_other(summary.mutex_holder) && is_stalled);
    if (!is_blocked) last_progress = shm::now();
    footprint = std::max(footprint, summary.footprint);
    const auto limit = timeout + kLeastWorkTime + std::chrono::seconds(footprint / kLeastBytesPerSecond);
    if (!(is_blocked && shm::now() - last_progress >= timeout) && shm::now() - started < limit) continue;

    std::string message = fmt::format(
        "gave up on {} after {}", view->label(),
        inspect::format_duration(std::chrono::duration_cast<std::chrono::milliseconds>(shm::now() - started)));
    if (!is_blocked) throw inspect::Error(SPACES_ERR_BUSY, message + "; see `spacesctl check`");
    for (const std::string& note : lock_notes(summary)) message += "\n  " + note;
    throw inspect::Error(SPACES_ERR_BUSY, message + "\n  resume or end that process, or wait longer with --timeout");
  }
}

}  // namespace

WritableChunk WritableChunk::find(const std::string& chunk) {
  if (!inspect::is_path(chunk)) return {inspect::find_chunk(chunk), {}};
  if (!inspect::ChunkView::of_file(chunk).is_dump()) return {std::nullopt, chunk};
  throw inspect::Error(SPACES_ERR_UNSUPPORTED, inspect::quote(chunk) + " is a dump; restore it, and change that chunk");
}

inspect::ChunkView WritableChunk::view() const {
  return segment ? inspect::ChunkView::of_segment(*segment) : inspect::ChunkView::of_file(path);
}

std::optional<region::AdminHandle> WritableChunk::attach(base::Fault& fault) const {
  return segment ? region::AdminHandle::attach(*segment, fault, use)
                 : region::AdminHandle::attach_file(path.c_str(), fault, use);
}

void require_valid(const WritableChunk& chunk) {
  const inspect::ChunkView view = chunk.view();
  for (const inspect::Problem& problem : find_problems(view, 1)) {
    throw inspect::Error(
        SPACES_ERR_CORRUPT,
        fmt::format("{} is corrupt, and was left as it is: {}; see `spacesctl check`", view.label(), problem.what));
  }
}

std::size_t run_as_admin(const WritableChunk& chunk, std::chrono::milliseconds timeout, const AdminWork& work) {
  const AdminProcess child(chunk, work);
  await(child, chunk, timeout);
  Reply reply = child.reply().value_or(Reply{0, {.code = SPACES_ERR_CORRUPT, .message = {}}});
  if (reply.fault.code == SPACES_OK) return reply.value;
  if (reply.fault.message.view().empty()) {
    reply.fault.message << "the process that worked on " << chunk.view().label() << " crashed; see `spacesctl check`";
  }
  throw inspect::Error(reply.fault);
}

void remove_unused(const shm::SegmentStatus& segment, std::chrono::milliseconds timeout) {
  if (region::creator_died(segment)) return remove_by_force(segment);
  base::Fault fault;
  const std::optional<region::FoundChunk> chunk = region::find_chunk(segment.id, fault);
  if (!chunk) throw inspect::Error(fault);
  run_as_admin({chunk, {}, region::AdminHandle::Use::kSettingsOnly}, timeout,
               [](const region::AdminHandle& admin) -> std::size_t {
                 base::Fault refusal;
                 if (!admin.remove(refusal)) throw inspect::Error(refusal);
                 return 0;
               });
}

void remove_by_force(const shm::SegmentStatus& segment) {
  if (shm::remove_segment(segment.id) || errno != EPERM) return;
  base::Fault fault;
  region::report_denied(segment, {{}, segment.key}, "remove", fault);
  throw inspect::Error(fault);
}

}  // namespace spaces::cli
