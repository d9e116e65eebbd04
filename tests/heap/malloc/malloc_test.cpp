#include <sys/resource.h>

#include <algorithm>
#include <fstream>
#include <random>

#include "base/size_class.hpp"
#include "heap/process.hpp"
#include "support/stamp.hpp"

namespace spaces::test {
namespace {

bool is_all(const void* block, std::size_t size, char value) {
  const char* const bytes = static_cast<const char*>(block);
  return size == 0 || (bytes[0] == value && std::memcmp(bytes, bytes + 1, size - 1) == 0);
}

std::size_t mapped_bytes() {
  std::size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages;
  return pages * 4096;
}

std::vector<std::size_t> boundary_sizes() {
  std::vector<std::size_t> sizes{0, 1, 32 * kMiB, 32 * kMiB + 1};
  for (auto c = base::SizeClass::kSmallest; c <= base::SizeClass::kLargest; c = base::next_class(c)) {
    sizes.insert(sizes.end(), {base::class_size(c) - 1, base::class_size(c), base::class_size(c) + 1});
  }
  return sizes;
}

HEAP_TEST(Malloc, ServesEverySizeBoundaryAlignedAndWithLittleWaste) {
  std::vector<StampedBlock> blocks;
  for (const std::size_t size : boundary_sizes()) {
    for (int copy = 0; copy < 3; ++copy) {
      void* const block = spaces_malloc(size);
      const std::size_t usable = spaces_usable_size(block);
      ASSERT_EQ(bits_of(block) % 16, 0) << size;
      ASSERT_GE(usable, std::max<std::size_t>(size, 1));
      ASSERT_LE(usable, size + size / 4 + 16);
      blocks.push_back(StampedBlock::stamp(block, usable, blocks.size()));
    }
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, blocks.size()));
  for (const StampedBlock& block : blocks) {
    ASSERT_TRUE(block.is_intact()) << block.size;
    spaces_free(block.start);
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
}

HEAP_TEST(Malloc, MeetsEveryAlignmentUpToAGibibyte) {
  for (std::size_t alignment = 1; alignment <= kGiB; alignment *= 2) {
    std::vector<char*> blocks;
    for (const std::size_t size : {0, 1, 48, 80, 96, 200, 1500, 5000, 20'000, 70'000, 3'000'000}) {
      for (int copy = 0; copy < 3; ++copy) {
        char* const block = blocks.emplace_back(static_cast<char*>(spaces_memalign(alignment, size)));
        ASSERT_NE(block, nullptr);
        ASSERT_EQ(bits_of(block) % std::max<std::size_t>(alignment, 16), 0) << size << " at " << alignment;
        ASSERT_GE(spaces_usable_size(block), size);
      }
    }
    free_all(blocks);
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
}

HEAP_TEST(Malloc, RefusesImpossibleRequestsCleanly) {
  const auto fails_with = [](void* block, int error) { return block == nullptr && std::exchange(errno, 0) == error; };
  char* const small = filled_block(100);
  char* const large = filled_block(40 * kMiB);
  for (const std::size_t size : {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4096, SIZE_MAX / 2 + 1, std::size_t{1} << 47}) {
    EXPECT_TRUE(fails_with(spaces_malloc(size), ENOMEM)) << size;
    EXPECT_TRUE(fails_with(spaces_calloc(1, size), ENOMEM)) << size;
    EXPECT_TRUE(fails_with(spaces_memalign(4096, size), ENOMEM)) << size;
    EXPECT_TRUE(fails_with(spaces_realloc(small, size), ENOMEM)) << size;
    EXPECT_TRUE(fails_with(spaces_realloc(large, size), ENOMEM)) << size;
  }
  EXPECT_TRUE(fails_with(spaces_calloc(SIZE_MAX / 2 + 2, 2), ENOMEM));
  EXPECT_TRUE(fails_with(spaces_memalign(SIZE_MAX / 2 + 1, 1), ENOMEM));
  EXPECT_TRUE(fails_with(spaces_memalign(0, 8), EINVAL));
  EXPECT_TRUE(fails_with(spaces_memalign(3, 8), EINVAL));
  EXPECT_TRUE(is_all(small, 100, 0x5a));
  EXPECT_TRUE(is_whole(spaces_default_chunk, 2));
}

HEAP_TEST(Calloc, ZeroesMemoryThatWasUsed) {
  for (const std::size_t size : boundary_sizes()) {
    spaces_free(filled_block(size));
    void* const block = spaces_calloc(1, size);
    ASSERT_TRUE(is_all(block, size, 0)) << size;
    spaces_free(std::memset(block, 1, size));
  }
}

HEAP_TEST(Calloc, LeavesFreshPagesUntouched) {
  set_option("huge_pages", 0);
  for (const std::size_t size : {8 * kMiB, 100 * kMiB}) {
    EXPECT_EQ(page_state(static_cast<char*>(spaces_calloc(size, 1)) + size / 2), PageState::kAbsent);
  }
}

HEAP_TEST(Realloc, GrowsBySmallStepsWithFewMoves) {
  char* block = nullptr;
  int moves = 0;
  for (std::size_t size = 4096; size <= 80 * kMiB; size += 4096) {
    char* const grown = static_cast<char*>(spaces_realloc(block, size));
    moves += grown != std::exchange(block, grown) ? 1 : 0;
    block[size - 1] = static_cast<char>(size / 4096);
  }
  for (std::size_t size = 4096; size <= 80 * kMiB; size += 4096)
    ASSERT_EQ(block[size - 1], static_cast<char>(size / 4096));
  EXPECT_LT(moves, 30);
  EXPECT_LT(spaces_usable_size(block = static_cast<char*>(spaces_realloc(block, kMiB))), 2 * kMiB);
  EXPECT_EQ(spaces_realloc(block, 0), nullptr);
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
}

HEAP_TEST(Realloc, MovesAHugeBlockWithoutCopyingIt) {
  set_option("huge_pages", 0);
  char* block = static_cast<char*>(spaces_malloc(64 * kMiB));
  block[0] = 7;
  block = static_cast<char*>(spaces_realloc(block, 512 * kMiB));
  EXPECT_EQ(block[0], 7);
  EXPECT_EQ(page_state(block + 32 * kMiB), PageState::kAbsent);
}

HEAP_TEST(Realloc, LeavesNoMappingBehindWhenTheProgramHasSplitAHugeBlocksOwn) {
  set_option("large_threshold", kMiB);
  const std::size_t before = mapped_bytes();
  for (int round = 0; round < 10; ++round) {
    char* const block = filled_block(2 * kMiB);
    ASSERT_EQ(madvise(block + kMiB, 4096, MADV_DONTDUMP), 0);
    char* const grown = static_cast<char*>(spaces_realloc(block, 100 * kMiB));
    EXPECT_TRUE(is_all(grown, 2 * kMiB, 0x5a));
    spaces_free(grown);
  }
  EXPECT_LT(mapped_bytes(), before + 100 * kMiB);
}

HEAP_TEST(Realloc, GrowsAHugeBlockUnderALimitThatHasRoomForJustTheCopy) {
  char* const block = static_cast<char*>(spaces_malloc(40 * kMiB));
  block[0] = 7;
  const rlimit limit{mapped_bytes() + 300 * kMiB, RLIM_INFINITY};
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
  const char* const grown = static_cast<char*>(spaces_realloc(block, 256 * kMiB));
  ASSERT_NE(grown, nullptr);
  EXPECT_EQ(grown[0], 7);
}

HEAP_TEST(Malloc, KeepsBlocksApartUnderRandomCalls) {
  set_option("large_threshold", 2 * kMiB);
  set_option("release_delay", 1);
  std::mt19937_64 random(1);
  std::vector<StampedBlock> blocks(500);
  for (std::uint64_t step = 0; step < 30'000; ++step) {
    StampedBlock& block = blocks[random() % blocks.size()];
    const std::size_t size = 8 * (1 + random() % (std::size_t{1} << random() % (step % 50 == 0 ? 20 : 14)));
    ASSERT_TRUE(block.start == nullptr || block.is_intact()) << step;
    const std::uint64_t choice = random() % 4;
    if (choice != 0) spaces_free(block.start);
    void* const fresh = choice == 0   ? spaces_realloc(block.start, size)
                        : choice == 1 ? spaces_malloc(size)
                        : choice == 2 ? spaces_calloc(size, 1)
                                      : spaces_memalign(std::size_t{1} << random() % 18, size);
    block.start = static_cast<std::byte*>(fresh);
    ASSERT_TRUE(choice != 0 || block.size == 0 || size < block.size || block.is_intact()) << step;
    ASSERT_TRUE(choice != 2 || is_all(fresh, size, 0)) << step;
    block = StampedBlock::stamp(fresh, size, step);
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, blocks.size()));
}

HEAP_TEST(Free, TakesABlockOfAnyChunkAndReallocKeepsItThere) {
  const TestChunk shared;
  const SpacesChunk area = spaces_chunk_create_area(spaces_malloc(32 * kKiB), 32 * kKiB, 0);
  for (const SpacesChunk chunk : {SpacesChunk{shared}, spaces_chunk_create(0), area}) {
    void* block = std::memset(spaces_chunk_alloc(chunk, 100, 0), 3, 100);
    block = spaces_realloc(block, 2000);
    EXPECT_TRUE(is_all(block, 100, 3));
    EXPECT_GE(spaces_usable_size(block), 2000);
    EXPECT_EQ(spaces_chunk_ptr_check(chunk, block), SPACES_PTR_OK);
    spaces_free(block);
    EXPECT_TRUE(is_whole(chunk, 0));
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, 1));
}

HEAP_TEST(Free, KeepsErrno) {
  set_option("free_bytes", 0);
  for (const std::size_t size : {kKiB, 2 * kMiB, 40 * kMiB}) {
    void* const block = spaces_malloc(size);
    mlock(block, 1);  // giving the page back then fails
    errno = EDOM;
    spaces_free(block);
    EXPECT_EQ(errno, EDOM);
  }
}

HEAP_TEST(Owns, AnswersForAnyAddressWithoutTouchingIt) {
  for (const std::size_t size : {std::size_t{100}, 200 * kKiB, 5 * kMiB, 50 * kMiB}) {
    char* const block = static_cast<char*>(spaces_malloc(size));
    EXPECT_TRUE(spaces_owns(block) && spaces_owns(block + size / 2) && spaces_owns(block + size - 1)) << size;
    EXPECT_EQ(spaces_usable_size(block + 16), 0);
    spaces_free(block);
    if (size > kMiB) EXPECT_FALSE(spaces_owns(block));
  }
  const std::vector<char> foreign(100);
  for (const std::uintptr_t address : {0UL, 1UL, bits_of(&foreign), bits_of(foreign.data()), 1UL << 47, ~0UL}) {
    EXPECT_FALSE(spaces_owns(reinterpret_cast<void*>(address))) << address;
  }
}

}  // namespace
}  // namespace spaces::test
