#include <fcntl.h>
#include <pty.h>
#include <sys/ipc.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>

#include <cstring>

#include "cli/spacesctl.hpp"

namespace spaces::test {
namespace {

// Work is made long by holding spacesctl under ptrace, between the start of its clock and the first byte that it
// copies.
class ProgressUnderPtrace : public testing::Test {
 protected:
  void SetUp() override { std::memset(spaces_chunk_alloc(chunk, 8 * kMiB, 0), 1, 8 * kMiB); }

  // `meanwhile` is given the pid of the held program.
  static Outcome slowly(const Words& words, const std::function<void()>& prepare = {},
                        const std::function<void(pid_t)>& meanwhile = {}) {
    Program program(with_spacesctl(words), [&] {
      if (prepare) prepare();
      ptrace(PTRACE_TRACEME, 0, nullptr, nullptr);
    });
    run_until_it_makes_the_copy(program.pid());
    shm::sleep_for(std::chrono::milliseconds(1100));
    if (meanwhile) meanwhile(program.pid());
    ptrace(PTRACE_DETACH, program.pid(), nullptr, nullptr);
    return program.finish();
  }

  const TestChunk chunk;
  const ScratchFolder folder;
  const std::string file = folder / "dump";

 private:
  // A dump sets the length of its file, and a restore creates its segment.
  static void run_until_it_makes_the_copy(pid_t pid) {
    for (int status = 0; waitpid(pid, &status, 0) == pid && WIFSTOPPED(status);) {
      user_regs_struct call{};
      ptrace(PTRACE_GETREGS, pid, nullptr, &call);
      if (call.orig_rax == SYS_ftruncate || (call.orig_rax == SYS_shmget && (call.rdx & IPC_CREAT) != 0)) return;
      ptrace(PTRACE_SYSCALL, pid, nullptr, nullptr);
    }
    ADD_FAILURE() << "it ended before it made a copy";
  }
};

TEST_F(ProgressUnderPtrace, IsWholeLinesOnStandardErrorAndLeavesTheJsonAlone) {
  const ScratchName copy;
  const Outcome dump = slowly({"dump", chunk.name(), file, "--json"});
  EXPECT_THAT(dump.err, testing::StartsWith("spacesctl: dumping: 0 B of 8 MiB (0%)\n"));
  EXPECT_EQ(Json::parse(dump.out)["ok"], true);
  const Outcome restore = slowly({"restore", file, copy, "--json"});
  EXPECT_THAT(restore.err, testing::StartsWith("spacesctl: restoring: 0 B of 8 MiB (0%)\n"));
  EXPECT_EQ(Json::parse(restore.out)["live_bytes"], 8 * kMiB);
}

TEST_F(ProgressUnderPtrace, OnATerminalIsOneLineThatIsErasedAtTheEnd) {
  int outer = -1;
  int inner = -1;
  ASSERT_EQ(openpty(&outer, &inner, nullptr, nullptr, nullptr), 0);
  EXPECT_EQ(slowly({"dump", chunk.name(), file, "--json"}, [&] { dup2(inner, STDERR_FILENO); }).status, 0);
  close(inner);
  std::string seen;
  for (char byte = 0; read(outer, &byte, 1) == 1;) seen += byte;
  close(outer);
  const std::string line = "dumping: 0 B of 8 MiB (0%)";
  EXPECT_EQ(seen, "\r" + line + "\r" + std::string(line.size(), ' ') + "\r");
}

TEST_F(ProgressUnderPtrace, NeverGoesIntoTheDumpWhenStandardErrorIsClosed) {
  slowly(
      {"dump", chunk.name(), file}, [] { close_range(STDOUT_FILENO, STDERR_FILENO, 0); },
      [](pid_t pid) {
        const std::string stream = std::filesystem::read_symlink("/proc/" + std::to_string(pid) + "/fd/2");
        EXPECT_THAT(stream, Not(HasSubstr("partial")));
      });
  EXPECT_EQ(json_of({"check", file})["ok"], true);
}

TEST_F(ProgressUnderPtrace, ARestoreThatIsInterruptedLeavesNoSegment) {
  const ScratchName copy;
  text_of({"dump", chunk.name(), file});
  const Outcome outcome = slowly({"restore", file, copy}, {}, [](pid_t pid) { kill(pid, SIGTERM); });
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.err, HasSubstr("interrupted while restoring"));
  EXPECT_FALSE(shm::find_segment(shm::key_for_name(copy)));
}

}  // namespace
}  // namespace spaces::test
