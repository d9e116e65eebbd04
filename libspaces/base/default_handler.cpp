#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <utility>

#include "base/report.hpp"
#include "base/text.hpp"
#include "shm/cell.hpp"
#include "shm/clock.hpp"
#include "spaces.h"

namespace spaces::base {
namespace {

constexpr std::uint64_t kBurst = 5;
constexpr std::chrono::seconds kWindow{5};

// Each error code may print kBurst times in a window, because a full cache fails millions of times a second.
struct RateLimit {
  shm::Cell<shm::Duration> window_end;
  shm::Cell<std::uint64_t> seen;
};
constinit std::array<RateLimit, SPACES_ERR_BLOCK_TOO_BIG + 1> rate_limits{};

constinit thread_local bool muted = false;

void write_to_stderr(std::string_view text) { write_text(STDERR_FILENO, text); }

void print(const SpacesErrorInfo& error, std::uint64_t left_out) {
  Text line;
  line << "spaces: ";
  if (error.function != nullptr) line << error.function << ": ";
  line << (error.message != nullptr ? error.message : spaces_strerror(error.errorCode));
  if (left_out != 0) line << " (and " << left_out << " like it, not shown)";
  write_to_stderr((line << "\n").view());
  if (!line.view().ends_with('\n')) write_to_stderr("\n");
}

// Returns the first character of the next line, or 0 at the end of input.
char read_answer() {
  const shm::NoCancellation uncancelled;
  char answer = 0;
  for (char typed = 0; read(STDIN_FILENO, &typed, 1) == 1;) {
    if (answer == 0) answer = typed;
    if (typed == '\n') break;
  }
  return answer;
}

bool ask(bool can_retry) {
  for (;;) {
    write_to_stderr(can_retry ? "(a)bort, (i)gnore or (r)etry? " : "(a)bort or (i)gnore? ");
    const char answer = read_answer();
    if (answer == 'a' || answer == 'A') std::abort();
    if (answer == 'i' || answer == 'I' || answer == 0) return false;
    if ((answer == 'r' || answer == 'R') && can_retry) return true;
  }
}

bool handle(const SpacesErrorInfo& error) {
  if (muted) return false;
  RateLimit& limit = rate_limits[static_cast<std::size_t>(error.errorCode) % rate_limits.size()];
  const shm::Duration now = shm::coarse_now();
  const shm::Duration window_end = limit.window_end.load();
  std::uint64_t left_out = 0;
  if (now >= window_end && limit.window_end.replace(window_end, now + kWindow)) {
    left_out = std::max(limit.seen.exchange(0), kBurst) - kBurst;
  }
  if (limit.seen.fetch_add(1) >= kBurst) return false;

  print(error, left_out);
  if (isatty(STDIN_FILENO) == 0 || isatty(STDERR_FILENO) == 0) return false;
  limit.seen.store(0);  // a user who answers prompts is asked every time
  const bool lacks_room =
      error.errorCode == SPACES_ERR_OUT_OF_MEMORY || error.errorCode == SPACES_ERR_EXCEEDED_CEILING ||
      error.errorCode == SPACES_ERR_EXCEEDED_QUOTA || error.errorCode == SPACES_ERR_EXCEEDED_HEAP_LIMIT;
  return ask(lacks_room && error.exactCode != SPACES_ERR_BLOCK_TOO_BIG);
}

}  // namespace
}  // namespace spaces::base

int spaces_default_error_handler(SpacesErrorInfo* err) {
  const int saved_errno = errno;
  const bool retry = err != nullptr && spaces::base::handle(*err);
  errno = saved_errno;
  return retry ? 1 : 0;
}

int spaces_mute_default_handler(int mute) { return std::exchange(spaces::base::muted, mute != 0) ? 1 : 0; }
