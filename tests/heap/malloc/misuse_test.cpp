#include "heap/process.hpp"
#include "support/isolation.hpp"

namespace spaces::test {
namespace {

using testing::ElementsAre;

std::vector<SpacesErrorCode> reported;

int note_report(SpacesErrorInfo* error) {
  reported.push_back(error->exactCode);
  return 0;
}

void free_twice(std::size_t size) {
  void* const block = spaces_malloc(size);
  spaces_free(block);
  spaces_free(block);
}

void expect_abort(const std::function<void()>& mistake, const char* message) {
  EXPECT_DEATH((mark_stderr_as_log(), mistake()), message);
}

TEST(BadFree, PrintsAndAbortsWithoutAHandlerOfTheUsers) {
  int local = 0;
  expect_abort([&] { free_twice(100); }, "spaces: free: double free");
  expect_abort([&] { free_twice(500 * kKiB); }, "spaces: free: double free");
  expect_abort([&] { free_twice(50 * kMiB); }, "spaces: free: .* is in no chunk");
  expect_abort([&] { spaces_free(&local); }, "spaces: free: .* is in no chunk");
  expect_abort([&] { spaces_realloc(filled_block(100) + 16, 500); }, "spaces: realloc: .* 16 bytes into the middle");
}

HEAP_TEST(BadFree, OfAnInteriorPointerIsCaughtAtEveryOffset) {
  spaces_set_error_handler(note_report);
  std::size_t tried = 0;
  for (const std::size_t size : {16, 48, 112, 1280, 20'480, 81'920, 2'000'000}) {
    char* const block = filled_blocks(40, size).back();
    const auto try_offsets = [&] {
      for (std::size_t offset = 1; offset < size; offset += offset < 256 ? 1 : offset < 8192 ? 16 : 4096, ++tried) {
        spaces_free(block + offset);
      }
    };
    try_offsets();
    on_another_thread([&] {
      spaces_free(spaces_malloc(1));
      try_offsets();
    });
  }
  EXPECT_EQ(reported, std::vector(tried, SPACES_ERR_INTERIOR_POINTER));
  EXPECT_TRUE(is_whole(spaces_default_chunk, 7 * 40));
}

HEAP_TEST(BadFree, ThatIsNotTheLatestIsCaughtWhenTheCacheIsEmptied) {
  spaces_set_error_handler(note_report);
  const std::vector<char*> blocks = filled_blocks(100, 64);
  free_all({blocks[0], blocks[1], blocks[0]});
  spaces_thread_cleanup();
  EXPECT_THAT(reported, ElementsAre(SPACES_ERR_DOUBLE_FREE));
  on_another_thread([&] { free_all({blocks[2], blocks[3], blocks[2]}); });
  EXPECT_THAT(reported, ElementsAre(SPACES_ERR_DOUBLE_FREE, SPACES_ERR_DOUBLE_FREE));
  EXPECT_TRUE(is_whole(spaces_default_chunk, 96));
}

HEAP_TEST(BadFree, ThroughTheChunkCallsIsAlwaysCaughtAtOnce) {
  const std::vector<char*> blocks = filled_blocks(3, 64);
  free_all(blocks);
  EXPECT_FALSE(spaces_chunk_free(blocks[0]));
  EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "the default chunk"));
}

TEST(NoMemory, IsSilentWithTheBuiltInHandler) {
  const auto run_out = [] {
    mark_stderr_as_log();
    spaces_set_error_handler(spaces_default_error_handler);
    spaces_process_set_heap_limit(kMiB);
    _exit(spaces_malloc(2 * kMiB) == nullptr && errno == ENOMEM ? 0 : 1);
  };
  EXPECT_EXIT(run_out(), testing::ExitedWithCode(0), "^$");
}

HEAP_TEST(NoMemory, IsTriedAgainIfTheUsersHandlerAsks) {
  spaces_process_set_heap_limit(kMiB);
  spaces_set_error_handler([](SpacesErrorInfo* error) {
    note_report(error);
    if (error->passCount == 2) spaces_process_set_heap_limit(SIZE_MAX);
    return 1;
  });
  EXPECT_NE(spaces_malloc(2 * kMiB), nullptr);
  EXPECT_THAT(reported, ElementsAre(SPACES_ERR_EXCEEDED_HEAP_LIMIT, SPACES_ERR_EXCEEDED_HEAP_LIMIT));
}

}  // namespace
}  // namespace spaces::test
