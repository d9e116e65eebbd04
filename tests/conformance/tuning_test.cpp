#include "conformance/any_chunk.hpp"

namespace spaces::test {
namespace {

TEST_P(EveryKind, CeilingBoundsTheFootprintAndFreedPagesServeAnotherSize) {
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 2 * kMiB), 0);
  EXPECT_EQ(info_of(chunk).ceiling, 2 * kMiB);
  for (const std::size_t size : {200, 20'000, 48}) {
    std::vector<void*> blocks;
    while (void* const block = allocate(size)) blocks.push_back(block);
    EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "ceiling of 2 MiB"));
    EXPECT_LE(footprint(), 2 * kMiB);
    EXPECT_GT(blocks.size() * size, kMiB);
    free_all(blocks);
  }
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 0), 2 * kMiB);
}

TEST_P(EveryKind, TheFloorGivesWayToALowerCeiling) {
  spaces_chunk_set_floor(chunk, 5 * kMiB);
  free_all(allocate_many(6000, 1000));
  spaces_chunk_set_ceiling(chunk, 2 * kMiB);
  spaces_chunk_shrink(chunk);
  EXPECT_LE(footprint(), 2 * kMiB);
  EXPECT_GT(footprint(), 2 * kMiB - 128 * kKiB);
}

TEST_P(EveryKind, ShrinkStopsAtTheFloor) {
  EXPECT_EQ(spaces_chunk_set_floor(chunk, 3 * kMiB), 0);
  EXPECT_EQ(info_of(chunk).floor, 3 * kMiB);
  EXPECT_LT(footprint(), kMiB);
  free_all(allocate_many(6000, 1000));
  spaces_chunk_shrink(chunk);
  EXPECT_GE(footprint(), 3 * kMiB);
  EXPECT_LT(footprint(), 3 * kMiB + 128 * kKiB);
  // What the floor kept serves another size.
  free_all(allocate_many(1000, 2000));
  EXPECT_LT(footprint(), 3 * kMiB + 384 * kKiB);

  EXPECT_EQ(spaces_chunk_set_floor(chunk, 0), 3 * kMiB);
  const std::size_t before = footprint();
  const std::size_t released = spaces_chunk_shrink(chunk);
  EXPECT_EQ(released, before - footprint());
  EXPECT_LT(footprint(), kMiB);
}

TEST_P(EveryKind, FreeBytesSayHowMuchStaysWithoutAShrink) {
  const auto footprint_after_a_burst = [&] {
    free_all(allocate_many(is_region() ? 4 : 8000, is_region() ? 2 * kMiB : 1000));
    spaces_thread_cleanup();
    return footprint();
  };
  EXPECT_EQ(spaces_chunk_set_free_bytes(chunk, SIZE_MAX), GetParam() == Kind::kDefault ? kMiB / 2 : kMiB);
  EXPECT_GT(footprint_after_a_burst(), 7 * kMiB);
  EXPECT_NE(spaces_chunk_set_free_bytes(chunk, 0), SPACES_ERROR_RET);
  EXPECT_LT(footprint(), kMiB);
}

TEST_P(EveryKind, PreallocatedMemoryServesAnySizeWithoutGrowing) {
  EXPECT_EQ(allocate(100, SPACES_FLAG_NO_GROW), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "SPACES_FLAG_NO_GROW"));
  const std::size_t before = footprint();
  const std::size_t added = spaces_chunk_preallocate(chunk, 4 * kMiB, SPACES_BLOCK_VAR_FIXED);
  EXPECT_GE(added, 4 * kMiB);
  EXPECT_EQ(footprint(), before + added);
  EXPECT_GE(stats_of(chunk).freeBytes, 4 * kMiB);
  for (const std::size_t size : {16, 200, 5000, 70'000}) allocate_many(500'000 / size, size, SPACES_FLAG_NO_GROW);
  EXPECT_EQ(footprint(), before + added);
}

TEST_P(EveryKind, PreallocatesFixedBlocks) {
  EXPECT_EQ(spaces_chunk_preallocate(chunk, kMiB, SPACES_BLOCK_FIXED), SPACES_ERROR_RET);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FIXED_SIZE, "no fixed block size"));
  spaces_chunk_set_block_size(chunk, 512);
  EXPECT_GE(spaces_chunk_preallocate(chunk, kMiB, SPACES_BLOCK_FIXED), kMiB);
  const std::size_t stocked = footprint();
  for (int i = 0; i < 2048; ++i) ASSERT_NE(spaces_chunk_alloc_fixed(chunk), nullptr);
  EXPECT_EQ(footprint(), stocked);
}

TEST_P(EveryKind, PreallocationStopsAtTheCeiling) {
  spaces_chunk_set_ceiling(chunk, 2 * kMiB);
  EXPECT_THAT(spaces_chunk_preallocate(chunk, 8 * kMiB, SPACES_BLOCK_VAR_FIXED),
              testing::AllOf(testing::Gt(kMiB), testing::Le(2 * kMiB)));
  EXPECT_LE(footprint(), 2 * kMiB);
  EXPECT_EQ(spaces_chunk_preallocate(chunk, kMiB, SPACES_BLOCK_VAR_FIXED), SPACES_ERROR_RET);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "ceiling"));
  EXPECT_EQ(spaces_chunk_preallocate(chunk, SIZE_MAX, SPACES_BLOCK_VAR_FIXED), SPACES_ERROR_RET);
  EXPECT_EQ(spaces_chunk_preallocate(chunk, kMiB, SPACES_BLOCK_EXTERNAL), SPACES_ERROR_RET);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "SPACES_BLOCK_EXTERNAL"));
  EXPECT_EQ(spaces_chunk_preallocate(chunk, 0, SPACES_BLOCK_VAR_FIXED), 0);
  allocate_many(1000, 1000);
}

TEST_P(EveryKind, FloorKeepsPartOfWhatWasPreallocated) {
  spaces_chunk_preallocate(chunk, 4 * kMiB, SPACES_BLOCK_VAR_MOVEABLE);
  spaces_chunk_set_floor(chunk, 2 * kMiB);
  spaces_chunk_shrink(chunk);
  EXPECT_GE(footprint(), 2 * kMiB);
  EXPECT_LT(footprint(), 2 * kMiB + 128 * kKiB);
}

TEST_P(HeapKinds, GrowsByThePageSize) {
  const auto largest_step = [&](std::size_t size) {
    std::size_t largest = 0;
    for (std::size_t total = 0; total < 300 * kKiB; total += size) {
      const std::size_t before = footprint();
      allocate(size);
      largest = std::max(largest, footprint() - before);
    }
    return largest;
  };
  EXPECT_GE(largest_step(256), 64 * kKiB);
  EXPECT_EQ(spaces_chunk_set_page_size(chunk, 5000), 64 * kKiB);
  EXPECT_EQ(info_of(chunk).pageSize, 8 * kKiB);
  EXPECT_LT(largest_step(512), 32 * kKiB);
  EXPECT_EQ(spaces_chunk_set_page_size(chunk, 1), 8 * kKiB);
  EXPECT_EQ(spaces_chunk_set_page_size(chunk, 1 << 30), 4 * kKiB);
  EXPECT_EQ(info_of(chunk).pageSize, 64 * kKiB);
}

TEST_P(HeapKinds, WithoutPageResizingAFirstPageIsWhole) {
  allocate(512);
  const std::size_t resized = footprint();
  EXPECT_TRUE(spaces_chunk_set_page_resizing(chunk, 0));
  allocate(1024);
  EXPECT_GE(footprint() - resized, 64 * kKiB);
  EXPECT_TRUE(spaces_chunk_set_page_resizing(chunk, 1));
  allocate(2048);
  EXPECT_LT(footprint() - resized, 80 * kKiB);
}

TEST_P(HeapKinds, GrowsByTheIncrementUnlessTheCeilingIsNearer) {
  EXPECT_EQ(spaces_chunk_set_grow_increment(chunk, kMiB), 4 * kKiB);
  allocate(16);
  const std::size_t grown = footprint();
  EXPECT_GT(grown, kMiB);
  for (const std::size_t size : {100, 1000, 50'000}) allocate_many(150'000 / size, size);
  EXPECT_LT(footprint() - grown, 16 * kKiB);
  spaces_chunk_set_ceiling(chunk, grown + 512 * kKiB);
  allocate_many(700, 1000);
}

TEST_P(HeapKinds, ABlockOverMaxSuballocHasPagesOfItsOwn) {
  EXPECT_EQ(spaces_chunk_ptr_size(allocate(1000)), 1024);
  EXPECT_GE(spaces_chunk_set_max_suballoc(chunk, 999), 32 * kKiB);
  EXPECT_EQ(spaces_chunk_ptr_size(allocate(1000)), 4096);
  EXPECT_EQ(spaces_chunk_ptr_size(allocate(999)), 1024);
  EXPECT_EQ(spaces_chunk_set_max_suballoc(chunk, 0), 999);
  EXPECT_EQ(spaces_chunk_ptr_size(allocate(1)), 4096);
}

TEST_P(PrivateKinds, SmallBlocksAreRoundedTo16Bytes) {
  const auto size_given = [&](std::size_t size) { return spaces_chunk_ptr_size(allocate(size)); };
  EXPECT_EQ(info_of(chunk).smallBlockSize, 256);
  EXPECT_EQ(size_given(193), 208);
  EXPECT_EQ(size_given(257), 320);
  EXPECT_EQ(size_given(1025), 1280);
  for (const unsigned short threshold : {512, 2000}) {
    EXPECT_TRUE(spaces_chunk_set_small_block_size(chunk, threshold));
    EXPECT_EQ(size_given(257), 272);
  }
  EXPECT_EQ(size_given(1025), 1040);
  EXPECT_TRUE(spaces_chunk_set_small_allocator(chunk, SPACES_SMALL_NONE));
  EXPECT_EQ(size_given(193), 224);
  EXPECT_FALSE(spaces_chunk_set_small_allocator(chunk, static_cast<SpacesSmallAllocator>(3)));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "SPACES_SMALL_V5"));
}

TEST_P(PrivateKinds, OnlyV5GivesTheEmptyPagesOfSmallBlocksToAnotherSize) {
  EXPECT_TRUE(spaces_chunk_set_small_allocator(chunk, SPACES_SMALL_V3));
  free_all(allocate_many(3 * kMiB / 128, 128));
  EXPECT_GT(footprint(), 3 * kMiB);
  EXPECT_EQ(allocate(64, SPACES_FLAG_NO_GROW), nullptr);
  EXPECT_TRUE(spaces_chunk_set_small_allocator(chunk, SPACES_SMALL_V5));
  EXPECT_NE(allocate(64, SPACES_FLAG_NO_GROW), nullptr);
}

TEST_P(PrivateKinds, V3KeepsNoPageThatWasOneBlocksOwn) {
  EXPECT_TRUE(spaces_chunk_set_small_allocator(chunk, SPACES_SMALL_V3));
  EXPECT_TRUE(spaces_chunk_set_small_block_size(chunk, 4096));
  const std::size_t before = footprint();
  for (int round = 0; round < 100; ++round) {
    void* const block = spaces_chunk_alloc_aligned(chunk, 100, 8192, 0);
    ASSERT_TRUE(block != nullptr && spaces_chunk_free_aligned(block));
  }
  EXPECT_EQ(footprint(), before);
}

TEST_P(EveryKind, NoCompactLeavesTheEmptyPagesOfOtherSizesAlone) {
  ASSERT_NE(spaces_chunk_set_ceiling(chunk, footprint() + 448 * kKiB), SPACES_ERROR_RET);
  std::vector<void*> blocks;
  while (void* const block = allocate(128)) blocks.push_back(block);
  free_all(blocks);
  EXPECT_EQ(allocate(256 * kKiB, SPACES_FLAG_NO_COMPACT), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "ceiling"));
  EXPECT_NE(allocate(256 * kKiB), nullptr) << spaces_last_error_message();
}

TEST_P(EveryKind, ASetterThatCannotApplySaysSo) {
  const auto expect = [](bool applies, bool succeeded) {
    EXPECT_EQ(succeeded, applies);
    if (!applies) EXPECT_TRUE(failed_with(SPACES_ERR_UNSUPPORTED, "cannot be changed"));
  };
  expect(!is_region(), spaces_chunk_set_page_size(chunk, 8192) != 0);
  expect(!is_region(), spaces_chunk_set_page_resizing(chunk, 0) != 0);
  expect(!is_region(), spaces_chunk_set_grow_increment(chunk, kMiB) != SPACES_ERROR_RET);
  expect(!is_region(), spaces_chunk_set_max_suballoc(chunk, 100) != static_cast<unsigned>(SPACES_ERROR_RET));
  const bool is_private = GetParam() <= Kind::kSerialized;
  expect(is_private, spaces_chunk_set_small_block_size(chunk, 512) != 0);
  expect(is_private, spaces_chunk_set_small_allocator(chunk, SPACES_SMALL_V3) != 0);
  expect(is_private, spaces_chunk_set_max_subchunks(chunk, 4) != 0);
  EXPECT_EQ(spaces_chunk_set_serialization(chunk, 1), GetParam() != Kind::kPrivate);
  expect(is_private, spaces_chunk_set_serialization(chunk, 0) == 1);
  EXPECT_FALSE(spaces_chunk_set_max_subchunks(chunk, 257));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "at most 256"));
}

}  // namespace
}  // namespace spaces::test
