#include <poll.h>
#include <pty.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csetjmp>
#include <csignal>
#include <set>
#include <thread>

#include "api/blocks.hpp"

namespace spaces::test {
namespace {

using testing::HasSubstr;
using testing::Not;

// Makes a lambda the error handler, for one scope.
class ScopedHandler {
 public:
  explicit ScopedHandler(std::function<int(SpacesErrorInfo&)> body) {
    body_ = std::move(body);
    spaces_set_error_handler([](SpacesErrorInfo* error) { return body_(*error); });
  }
  ScopedHandler(const ScopedHandler&) = delete;
  ~ScopedHandler() { spaces_set_error_handler(nullptr); }

 private:
  static inline std::function<int(SpacesErrorInfo&)> body_;
};

TEST(ErrorHandler, SettingOneReturnsTheOneBefore) {
  EXPECT_EQ(spaces_set_error_handler(spaces_default_error_handler), nullptr);
  EXPECT_EQ(spaces_set_error_handler(nullptr), spaces_default_error_handler);
}

TEST(ErrorHandler, IsToldTheCallItsArgumentsAndTheCause) {
  const TestChunk chunk;
  char* const block = new_block(chunk, 64);
  int calls = 0;
  const ScopedHandler handler([&](SpacesErrorInfo& error) {
    EXPECT_EQ(error.errorCode, SPACES_ERR_BAD_POINTER);
    EXPECT_EQ(error.exactCode, SPACES_ERR_INTERIOR_POINTER);
    EXPECT_STREQ(error.function, "spaces_chunk_realloc");
    EXPECT_THAT(error.message, HasSubstr(chunk.name()));
    EXPECT_EQ(error.chunk, static_cast<SpacesChunk>(chunk));
    EXPECT_EQ(error.argPtr, block + 8);
    EXPECT_EQ(error.argSize, 100);
    EXPECT_EQ(error.argFlags, SPACES_FLAG_ZERO_INIT);
    EXPECT_EQ(error.errorAlloc, block);
    EXPECT_EQ(error.pid, getpid());
    EXPECT_EQ(error.threadID, pthread_self());
    return ++calls;
  });
  EXPECT_EQ(resized(block + 8, 100, SPACES_FLAG_ZERO_INIT), nullptr);
  EXPECT_EQ(calls, 1);
}

TEST(ErrorHandler, MayEvictUntilTheAllocationFits) {
  const TestChunk chunk(4 * kMiB);
  spaces_chunk_set_ceiling(chunk, kMiB);
  std::vector<char*> cached = fill_up(chunk, kKiB);
  unsigned long passes = 0;
  const ScopedHandler handler([&](SpacesErrorInfo& error) {
    EXPECT_EQ(error.errorCode, SPACES_ERR_EXCEEDED_CEILING);
    EXPECT_EQ(error.passCount, ++passes);
    if (cached.empty()) return 0;
    free_all({cached.back()});
    cached.pop_back();
    return 1;
  });
  char* const block = new_block(chunk, 100 * kKiB);
  ASSERT_NE(block, nullptr);
  EXPECT_GT(passes, 50);
  passes = 0;
  EXPECT_NE(resized(block, 200 * kKiB), nullptr);
  EXPECT_GT(passes, 50);
  EXPECT_TRUE(is_whole(chunk, cached.size() + 1));
}

TEST(ErrorHandler, IsNotAskedAgainWhereNoRetryCanHelp) {
  const TestChunk chunk(kMiB);
  int calls = 0;
  const ScopedHandler handler([&](SpacesErrorInfo&) { return ++calls < 100; });
  EXPECT_EQ(new_block(chunk, SIZE_MAX), nullptr);
  EXPECT_EQ(resized(new_block(chunk, 16), 999, SPACES_FLAG_RESIZE_IN_PLACE), nullptr);
  EXPECT_FALSE(spaces_chunk_free(&calls));
  EXPECT_EQ(calls, 3);
}

TEST(ErrorHandler, MayDestroyTheChunkAndStillAskForARetry) {
  const TestChunk chunk(kMiB);
  fill_up(chunk, kKiB);
  const ScopedHandler handler([&](SpacesErrorInfo& error) { return spaces_chunk_destroy(error.argChunk); });
  EXPECT_EQ(new_block(chunk, kKiB), nullptr);
  EXPECT_EQ(spaces_last_error_exact(), SPACES_ERR_BAD_HANDLE);
}

TEST(ErrorHandler, OwnFailuresNeitherRecurseNorHideTheFirst) {
  const TestChunk chunk(kMiB);
  int calls = 0;
  const ScopedHandler handler([&](SpacesErrorInfo&) {
    ++calls;
    return spaces_chunk_free(reinterpret_cast<void*>(0x2220));
  });
  EXPECT_FALSE(spaces_chunk_unlock(chunk));
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_LOCKED, chunk.name()));
  EXPECT_FALSE(spaces_chunk_free(reinterpret_cast<void*>(0x1110)));
  EXPECT_THAT(spaces_last_error_message(), HasSubstr("0x1110"));
  EXPECT_EQ(calls, 2);
}

TEST(ErrorHandler, MayLeaveByLongjmpOrThrowAfterUnwind) {
  const TestChunk chunk(kMiB);
  const std::vector<char*> blocks = fill_up(chunk, kKiB);
  static std::jmp_buf escape;
  for (int round = 0; round < 2; ++round) {
    spaces_set_error_handler([](SpacesErrorInfo*) -> int {
      spaces_error_unwind();
      std::longjmp(escape, 1);
    });
    if (setjmp(escape) == 0) {
      new_block(chunk, kKiB);
      ADD_FAILURE() << "the handler was not called";
    }
    const ScopedHandler handler([](SpacesErrorInfo& error) -> int {
      spaces_error_unwind();
      throw std::length_error(error.message);
    });
    EXPECT_THROW(new_block(chunk, kKiB), std::length_error);
  }
  std::thread([&] {
    free_all(blocks);
    EXPECT_NE(new_block(chunk, 500 * kKiB), nullptr);
  }).join();
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST(LastError, BelongsToOneThreadAndOutlivesSuccesses) {
  const TestChunk chunk(kMiB);
  EXPECT_FALSE(spaces_chunk_unlock(chunk));
  for (int thread = 0; thread < 2; ++thread) {
    std::thread([&] {
      EXPECT_EQ(spaces_last_error(), SPACES_OK);
      EXPECT_STREQ(spaces_last_error_message(), "");
      EXPECT_EQ(new_block(chunk, SIZE_MAX), nullptr);
    }).join();
  }
  EXPECT_NE(new_block(chunk, 64), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_LOCKED, "does not hold"));
}

TEST(Strerror, GivesEachCodeATextOfItsOwn) {
  std::set<std::string> texts{spaces_strerror(static_cast<SpacesErrorCode>(63))};
  for (const auto& [first, last] :
       {std::pair(SPACES_OK, SPACES_ERR_CONFLICT), std::pair(SPACES_ERR_INTERIOR_POINTER, SPACES_ERR_BLOCK_TOO_BIG)}) {
    for (int code = first; code <= last; ++code) {
      EXPECT_TRUE(texts.insert(spaces_strerror(static_cast<SpacesErrorCode>(code))).second) << code;
    }
  }
}

// A process with the built-in handler, whose stderr is a terminal, and whose stdin is the same one or empty.
class TerminalUser {
 public:
  enum class Input : std::uint8_t { kTerminal, kNone };

  TerminalUser(Input input, const std::function<void()>& body)
      : is_open_(openpty(&master_, &slave_, nullptr, nullptr, nullptr) == 0), child_([&] {
          prctl(PR_SET_DUMPABLE, 0);
          dup2(slave_, STDERR_FILENO);
          dup2(input == Input::kTerminal ? slave_ : fileno(std::tmpfile()), STDIN_FILENO);
          spaces_set_error_handler(spaces_default_error_handler);
          body();
        }) {
    EXPECT_TRUE(is_open_);
    close(slave_);
  }
  TerminalUser(const TerminalUser&) = delete;
  ~TerminalUser() { close(master_); }

  // What appears up to the next question, or until the process ends.
  [[nodiscard]] std::string screen() const {
    std::string text;
    pollfd readable{master_, POLLIN, 0};
    for (char next = 0; !text.ends_with("? ") && poll(&readable, 1, 60'000) == 1 && read(master_, &next, 1) == 1;) {
      text += next;
    }
    return text;
  }
  void type(std::string_view text) const { EXPECT_EQ(write(master_, text.data(), text.size()), text.size()); }
  int wait() { return child_.wait(); }

 private:
  int master_ = -1;
  int slave_ = -1;
  bool is_open_;
  Child child_;
};

TEST(DefaultHandler, WithoutATerminalPrintsAFewRepeatsAndFails) {
  const TestChunk chunk(kMiB);
  fill_up(chunk, kKiB);
  TerminalUser user(TerminalUser::Input::kNone, [&] {
    errno = EDOM;
    EXPECT_FALSE(spaces_chunk_unlock(chunk));
    EXPECT_EQ(errno, EDOM);
    for (int i = 0; i < 10'000; ++i) ASSERT_EQ(new_block(chunk, kKiB), nullptr);
    EXPECT_FALSE(spaces_chunk_free(&errno));
  });
  const std::string screen = user.screen();
  EXPECT_THAT(screen, HasSubstr("spaces: spaces_chunk_alloc: no room for 1024 bytes"));
  EXPECT_THAT(screen, HasSubstr("is in no chunk")) << "a flood of one error hid another";
  EXPECT_LT(std::ranges::count(screen, '\n'), 50);
  EXPECT_THAT(screen, Not(HasSubstr("(a)bort")));
  EXPECT_EQ(user.wait(), 0);
}

TEST(DefaultHandler, OnATerminalRetriesOnceThereIsRoom) {
  const TestChunk chunk(kMiB);
  const std::vector<char*> blocks = fill_up(chunk, kKiB);
  TerminalUser user(TerminalUser::Input::kTerminal, [&] { EXPECT_EQ(new_block(chunk, kKiB), blocks[7]); });
  for (int vain_retries = 0; vain_retries < 10; ++vain_retries) {
    ASSERT_THAT(user.screen(), testing::ContainsRegex("no room.*\\(r\\)etry\\? $"));
    user.type("r\n");
  }
  ASSERT_THAT(user.screen(), HasSubstr("(r)etry? "));
  free_all({blocks[7]});
  user.type("retry\n");
  EXPECT_EQ(user.wait(), 0);
}

TEST(DefaultHandler, OnATerminalIgnoresOrAbortsAndOffersNoUselessRetry) {
  TerminalUser user(TerminalUser::Input::kTerminal, [] {
    for (int i = 0; i < 3; ++i) EXPECT_FALSE(spaces_chunk_free(&i));
  });
  EXPECT_THAT(user.screen(), testing::EndsWith("(a)bort or (i)gnore? "));
  user.type("r\n");
  EXPECT_THAT(user.screen(), Not(HasSubstr("is in no chunk")));
  for (const char* const answer : {"i\n", "\x04"}) {
    user.type(answer);
    EXPECT_THAT(user.screen(), HasSubstr("is in no chunk"));
  }
  user.type("a\n");
  EXPECT_TRUE(testing::KilledBySignal(SIGABRT)(user.wait()));
}

TEST(DefaultHandler, OffersNoRetryForABlockThatCanNeverFit) {
  const TestChunk chunk(kMiB);
  const TerminalUser user(TerminalUser::Input::kTerminal, [&] { new_block(chunk, kGiB); });
  EXPECT_THAT(user.screen(), testing::EndsWith("(a)bort or (i)gnore? "));
}

}  // namespace
}  // namespace spaces::test
