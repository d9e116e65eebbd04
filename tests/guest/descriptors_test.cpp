// The host may close any descriptor, reuse its number, or have none to spare.
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "guest/host.hpp"
#include "support/program.hpp"

namespace spaces::test {
namespace {

TEST(Descriptors, AFileChunkNeverTakesTheNumberOfAClosedStandardStream) {
  const ScratchPath path;
  EXPECT_TRUE(in_child([&] {
    for (int stream = 0; stream < 3; ++stream) close(stream);
    SpacesChunk chunk = path.open_chunk(4 * kMiB);
    spaces_set_error_handler(spaces_default_error_handler);
    EXPECT_EQ(spaces_chunk_alloc(chunk, kGiB, 0), nullptr);
    for (int stream = 0; stream < 3; ++stream) EXPECT_EQ(fcntl(stream, F_GETFD), -1);
  }));
  SpacesChunk chunk = path.open_chunk(0);
  EXPECT_TRUE(is_sound(chunk));
  spaces_chunk_destroy(chunk);
}

// `reuse` opens something under the number that the chunk's descriptor had.
void expect_chunk_works_after(const ScratchPath& path, const std::function<int()>& reuse) {
  closefrom(3);
  SpacesChunk chunk = path.open_chunk(32 * kMiB);
  void* const block = std::memset(spaces_chunk_alloc(chunk, 8 * kMiB, 0), 1, 8 * kMiB);
  closefrom(3);
  const int own = reuse();
  ASSERT_EQ(own, 3);

  EXPECT_TRUE(spaces_chunk_free(block));
  struct stat status {};
  stat(path.c_str(), &status);
  EXPECT_LT(status.st_blocks * 512, 4 * kMiB) << "the freed block's disk space is given back";
  EXPECT_NE(spaces_chunk_alloc(chunk, 20 * kMiB, SPACES_FLAG_ZERO_INIT), nullptr);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_NE(fcntl(own, F_GETFD), -1) << "the host's descriptor stays open";
}

TEST(Descriptors, AFileThatReusesTheChunksNumberIsLeftAlone) {
  const ScratchPath path;
  const ScratchPath other;
  const std::string text(30 * kMiB, 'x');
  std::ofstream(other.c_str()) << text;
  EXPECT_TRUE(in_child([&] { expect_chunk_works_after(path, [&] { return open(other.c_str(), O_RDWR); }); }));
  EXPECT_TRUE(other.contents() == text);
}

TEST(Descriptors, TheHostsOwnDescriptorForTheChunksFileIsNotClosed) {
  const ScratchPath path;
  EXPECT_TRUE(in_child([&] { expect_chunk_works_after(path, [&] { return open(path.c_str(), O_RDWR); }); }));
}

TEST(Descriptors, HavingNoneToSpareIsNotRemembered) {
  const TestChunk chunk;
  EXPECT_TRUE(in_child([&] {
    set_soft_limit(RLIMIT_NOFILE, 0);
    lease(chunk);
    set_soft_limit(RLIMIT_NOFILE, 256);

    // Only /proc tells that a zombie is dead.
    Child zombie = sleeper([&] { lease(chunk); });
    ::kill(zombie.pid(), SIGKILL);
    EXPECT_TRUE(eventually([&] { return spaces_chunk_reap(chunk) == 1; }, std::chrono::seconds(20)));
  }));
}

TEST(Descriptors, OpeningAFileWithNoneToSpareSaysSo) {
  const ScratchPath path;
  EXPECT_TRUE(in_child([&] {
    set_soft_limit(RLIMIT_NOFILE, 0);
    SpacesChunk chunk = path.open_chunk(kMiB);
    set_soft_limit(RLIMIT_NOFILE, 256);
    EXPECT_EQ(chunk, nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_SYSTEM, {"ulimit -n"}));
  }));
}

void print_a_message() {
  spaces_set_error_handler(spaces_default_error_handler);
  EXPECT_EQ(spaces_chunk_open(unique_name().c_str(), nullptr), nullptr);
}

// Returns what a new file holds after it has become descriptor 2, and a message has come between two records.
std::string records_around_a_message(
    int flags, const std::function<void()>& prepare = [] {}) {
  const ScratchPath data;
  EXPECT_TRUE(in_child([&] {
    dup3(open(data.c_str(), O_RDWR | O_CREAT | flags, 0600), STDERR_FILENO, flags & O_CLOEXEC);
    prepare();
    EXPECT_EQ(write(STDERR_FILENO, "REC1", 4), 4);
    print_a_message();
    EXPECT_EQ(write(STDERR_FILENO, "REC2", 4), 4);
  }));
  return data.contents();
}

TEST(Descriptors, ADataFileThatTookTheNumberOfStderrGetsNoMessage) {
  EXPECT_EQ(records_around_a_message(0), "REC1REC2");
  EXPECT_EQ(records_around_a_message(O_APPEND | O_CLOEXEC), "REC1REC2");
}

TEST(Descriptors, ALogGetsMessages) {
  const auto has_message = testing::MatchesRegex("REC1spaces: .*REC2");
  EXPECT_THAT(records_around_a_message(O_APPEND), has_message);
  EXPECT_THAT(records_around_a_message(0, [] { dup2(STDERR_FILENO, STDOUT_FILENO); }), has_message);
}

// The test runs itself again without a stderr, because the library looks at that when it is loaded.
TEST(Descriptors, NoFileIsALogInAProgramThatStartedWithoutStderr) {
  if (std::getenv("STARTED_WITHOUT_STDERR") != nullptr) {
    EXPECT_EQ(records_around_a_message(O_APPEND), "REC1REC2");
    return;
  }
  const Outcome outcome = run_program({"/proc/self/exe", "--gtest_filter=*.NoFileIsALog*"}, [] {
    setenv("STARTED_WITHOUT_STDERR", "1", 1);
    close(STDERR_FILENO);
  });
  EXPECT_THAT(outcome.out, testing::HasSubstr("[  PASSED  ] 1 test"));
}

TEST(Descriptors, ASocketOrPipeThatTookTheNumberOfStderrGetsNoMessage) {
  for (const bool is_socket : {true, false}) {
    EXPECT_TRUE(in_child([&] {
      std::array<int, 2> ends{};
      ASSERT_EQ(is_socket ? socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) : pipe(ends.data()), 0);
      dup2(ends[1], STDERR_FILENO);
      print_a_message();
      pollfd reader{.fd = ends[0], .events = POLLIN};
      EXPECT_EQ(poll(&reader, 1, 0), 0);
    }));
  }
}

TEST(Descriptors, AMessageToABrokenPipeRaisesNoSignal) {
  EXPECT_TRUE(in_child([&] {
    std::array<int, 2> ends{};
    ASSERT_EQ(pipe(ends.data()), 0);
    close(ends[0]);
    dup2(ends[1], STDERR_FILENO);
    fcntl(STDERR_FILENO, F_SETFL, O_APPEND);
    signal(SIGPIPE, SIG_DFL);
    print_a_message();
  }));
}

}  // namespace
}  // namespace spaces::test
