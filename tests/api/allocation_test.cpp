#include <set>

#include "api/blocks.hpp"
#include "base/size_class.hpp"

namespace spaces::test {
namespace {

// Each side of every class's edge, and of some page edges beyond the classes.
std::vector<std::size_t> boundary_sizes(std::size_t most) {
  std::vector<std::size_t> edges{5 * kMiB, 8 * kMiB + 64 * kKiB};
  for (auto c = base::SizeClass::kSmallest; c <= base::SizeClass::kLargest; c = next_class(c)) {
    edges.push_back(class_size(c));
  }
  std::vector<std::size_t> sizes{0, 1};
  for (const std::size_t edge : edges) {
    if (edge < most) sizes.insert(sizes.end(), {edge - 1, edge, edge + 1});
  }
  return sizes;
}

TEST(Alloc, ServesEachSideOfEveryClassBoundaryInChunksOfEverySize) {
  for (const std::size_t chunk_size : {kMiB, 5 * kMiB + 123, 64 * kMiB, kGiB}) {
    const TestChunk chunk(chunk_size);
    for (const std::size_t size : boundary_sizes(chunk_size / 6)) {
      SCOPED_TRACE(testing::Message() << size << " bytes in " << chunk_size);
      char* const first = new_block(chunk, size);
      char* const second = new_block(chunk, size);
      ASSERT_TRUE(first != nullptr && second != nullptr) << spaces_last_error_message();
      const std::size_t usable = spaces_chunk_ptr_size(first);
      ASSERT_GE(usable, std::max<std::size_t>(size, 1));
      EXPECT_LE(usable, size + std::max<std::size_t>(16, size / 4));
      EXPECT_TRUE(is_aligned(first, 16) && is_aligned(second, 16));
      EXPECT_TRUE(first + usable <= second || second + spaces_chunk_ptr_size(second) <= first);
      first[0] = first[usable - 1] = 'a';
      free_all({first, second});
    }
    EXPECT_TRUE(is_whole(chunk, 0));
  }
}

TEST(Alloc, ZeroesReusedBlocksWhenTheCallOrTheChunkAsks) {
  const TestChunk plain;
  const TestChunk zeroing(64 * kMiB, SPACES_CHUNK_ZERO_INIT);
  for (const std::size_t size : {std::size_t{1}, std::size_t{100}, 5 * kKiB, 300 * kKiB, 3 * kMiB}) {
    for (int round = 0; round < 3; ++round) {
      for (char* const block : {new_block(plain, size, SPACES_FLAG_ZERO_INIT), new_block(zeroing, size)}) {
        ASSERT_TRUE(holds_only(block, spaces_chunk_ptr_size(block), 0)) << size;
        std::memset(block, 'd', spaces_chunk_ptr_size(block));
        free_all({block});
      }
    }
  }
}

TEST(Alloc, WithNoGrowUsesOnlyWhatTheFootprintHolds) {
  const TestChunk chunk;
  EXPECT_EQ(new_block(chunk, 64, SPACES_FLAG_NO_GROW), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "SPACES_FLAG_NO_GROW"));
  free_all({new_block(chunk, 64)});
  const std::size_t footprint = spaces_chunk_size(chunk);
  std::size_t served = 0;
  while (new_block(chunk, 64, SPACES_FLAG_NO_GROW) != nullptr) ++served;
  EXPECT_GT(served, 0);
  EXPECT_EQ(spaces_chunk_size(chunk), footprint);
}

TEST(Alloc, FailsCleanlyInAFullChunkAndGoesOnAfterOneFree) {
  const TestChunk chunk(kMiB);
  const std::vector<char*> blocks = fill_up(chunk, 200);
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "no room for 200 bytes"));
  free_all({blocks[blocks.size() / 2]});
  EXPECT_EQ(new_block(chunk, 200), blocks[blocks.size() / 2]);
  EXPECT_TRUE(is_whole(chunk, blocks.size()));
}

TEST(AllocAligned, MeetsEveryAlignmentAtSizesAroundIt) {
  const TestChunk chunk(4 * kGiB);
  for (std::size_t alignment = 1; alignment <= kGiB; alignment *= 2) {
    for (const std::size_t size : {std::size_t{0}, std::size_t{100}, alignment - 1, alignment, alignment + 1}) {
      if (size > 64 * kMiB) continue;
      SCOPED_TRACE(testing::Message() << size << " bytes aligned to " << alignment);
      void* const blocks[] = {spaces_chunk_alloc_aligned(chunk, size, alignment, 0),
                              spaces_chunk_alloc_aligned(chunk, size, alignment, 0)};
      for (void* const block : blocks) {
        ASSERT_NE(block, nullptr) << spaces_last_error_message();
        EXPECT_TRUE(is_aligned(block, std::max<std::size_t>(alignment, 16)));
        EXPECT_GE(spaces_chunk_ptr_size(block), size);
      }
      EXPECT_TRUE(spaces_chunk_free_aligned(blocks[0]));
      EXPECT_TRUE(spaces_chunk_free(blocks[1]));
    }
  }
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST(AllocAligned, StaysAlignedWhenAFullChunkFallsBackOnLargerClasses) {
  const TestChunk chunk(kMiB);
  const std::vector<char*> blocks = fill_up(chunk, 80);
  for (std::size_t i = 0; i < blocks.size(); i += 3) free_all({blocks[i]});
  while (void* const block = spaces_chunk_alloc_aligned(chunk, 64, 64, 0)) ASSERT_TRUE(is_aligned(block, 64));
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "no room"));
}

TEST(Realloc, KeepsContentsUpAndDownThroughEveryKindOfBlock) {
  const TestChunk chunk;
  std::size_t size = 1;
  char byte = 1;
  char* block = filled_block(chunk, size, byte);
  const auto step_to = [&](std::size_t next) {
    block = resized(block, next);
    ASSERT_NE(block, nullptr) << spaces_last_error_message();
    ASSERT_TRUE(holds_only(block, std::min(size, next), byte)) << size << " to " << next;
    ASSERT_GE(spaces_chunk_ptr_size(block), next);
    std::memset(block, ++byte, size = next);
  };
  while (size < 8 * kMiB) ASSERT_NO_FATAL_FAILURE(step_to(size * 3 / 2 + 1));
  while (size > 2) ASSERT_NO_FATAL_FAILURE(step_to(size / 3 + 1));
  EXPECT_LE(spaces_chunk_ptr_size(block), 32);
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST(Realloc, ToZeroFrees) {
  const TestChunk chunk;
  EXPECT_EQ(resized(new_block(chunk, 100), 0), nullptr);
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST(Realloc, ZeroesWhatItAdds) {
  const TestChunk chunk(8 * kMiB);
  free_all(fill_up(chunk, 4 * kKiB));
  std::size_t size = 10;
  char* block = new_block(chunk, size, SPACES_FLAG_ZERO_INIT);
  for (const std::size_t next : {std::size_t{14}, std::size_t{500}, 200 * kKiB, kMiB}) {
    std::memset(block, 'z', size);
    block = resized(block, next, SPACES_FLAG_ZERO_INIT);
    ASSERT_NE(block, nullptr);
    EXPECT_TRUE(holds_only(block, size, 'z') && holds_only(block + size, next - size, 0)) << next;
    size = next;
  }
}

TEST(Realloc, InPlaceFailsRatherThanMove) {
  const TestChunk chunk;
  char* const block = filled_block(chunk, 1000, 'i');
  EXPECT_EQ(resized(block, 1024, SPACES_FLAG_RESIZE_IN_PLACE), block);
  EXPECT_EQ(resized(block, 5000, SPACES_FLAG_RESIZE_IN_PLACE), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_CANNOT_RESIZE, "5000"));
  EXPECT_TRUE(holds_only(block, 1000, 'i'));
  EXPECT_EQ(resized(block, 1, SPACES_FLAG_RESIZE_IN_PLACE), block);
}

TEST(Realloc, GrowsAResizeableBlockInPlace) {
  const TestChunk chunk;
  char* const block = new_block(chunk, 1024, SPACES_FLAG_RESIZEABLE);
  EXPECT_EQ(resized(block, 1400, SPACES_FLAG_RESIZE_IN_PLACE), block);
}

TEST(Realloc, InAFullChunkCannotGrowButCanShrink) {
  const TestChunk chunk(kMiB);
  const std::vector<char*> blocks = fill_up(chunk, kKiB);
  EXPECT_EQ(resized(blocks[0], 100 * kKiB), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "no room"));
  EXPECT_TRUE(holds_only(blocks[0], kKiB, 'f'));
  const char* const smaller = resized(blocks[0], 20);
  ASSERT_NE(smaller, nullptr);
  EXPECT_TRUE(holds_only(smaller, 20, 'f'));
  EXPECT_TRUE(is_whole(chunk, blocks.size()));
}

TEST(Free, AcceptsNull) { EXPECT_TRUE(spaces_chunk_free(nullptr)); }

TEST(Free, NeedsNoByteOfTheBlockOrItsNeighbours) {
  const TestChunk chunk(kMiB);
  const std::vector<char*> blocks = fill_up(chunk, 48);
  free_all(blocks);
  for (char* const freed : blocks) std::memset(freed, 0xff, 48);
  const std::vector<char*> again = fill_up(chunk, 48);
  EXPECT_EQ(std::set(again.begin(), again.end()).size(), blocks.size());
  EXPECT_TRUE(is_whole(chunk, blocks.size()));
}

TEST(PtrCheck, TellsLiveFromFreeFromWildWithNoReport) {
  const TestChunk chunk;
  const TestChunk other(kMiB);
  base::record({});
  for (const std::size_t size : {std::size_t{64}, 100 * kKiB, 9 * kMiB}) {
    char* const block = new_block(chunk, size);
    EXPECT_EQ(spaces_chunk_ptr_check(chunk, block), SPACES_PTR_OK);
    EXPECT_EQ(spaces_chunk_ptr_check(nullptr, block), SPACES_PTR_OK);
    EXPECT_EQ(spaces_chunk_ptr_check(other, block), SPACES_PTR_WILD);
    EXPECT_EQ(spaces_chunk_ptr_check(chunk, block + 16), SPACES_PTR_WILD);
    free_all({block});
    EXPECT_EQ(spaces_chunk_ptr_check(chunk, block), SPACES_PTR_FREE);
  }
  for (const std::uintptr_t address : {std::uintptr_t{0}, std::uintptr_t{8}, std::uintptr_t{1} << 47U, UINTPTR_MAX}) {
    EXPECT_EQ(spaces_chunk_ptr_check(chunk, reinterpret_cast<void*>(address)), SPACES_PTR_WILD);
    EXPECT_EQ(spaces_chunk_ptr_check(nullptr, reinterpret_cast<void*>(address)), SPACES_PTR_WILD);
  }
  EXPECT_EQ(spaces_last_error(), SPACES_OK);
}

TEST(PtrCheck, AcceptsExactlyTheBlocksAmongAllAddressesOfAChunk) {
  const TestChunk chunk(kMiB);
  std::mt19937_64 random(1);
  std::set<char*> blocks;
  for (int i = 0; i < 100; ++i) blocks.insert(new_block(chunk, log_uniform_size(random, 16, 20 * kKiB)));
  char* const base = *blocks.begin() - spaces_chunk_offset(chunk, *blocks.begin());
  std::set<char*> accepted;
  for (char* address = base; address < base + kMiB; address += 8) {
    if (spaces_chunk_ptr_check(chunk, address) == SPACES_PTR_OK) accepted.insert(address);
  }
  EXPECT_EQ(accepted, blocks);
}

}  // namespace
}  // namespace spaces::test
