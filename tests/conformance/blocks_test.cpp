#include <random>

#include "conformance/any_chunk.hpp"

namespace spaces::test {
namespace {

// Blocks that are filled to their last usable byte, so that any overlap shows.
class FilledBlocks {
 public:
  void add(void* block, std::size_t size) {
    ASSERT_NE(block, nullptr) << size << " bytes: " << spaces_last_error_message();
    const std::size_t usable = spaces_chunk_ptr_size(block);
    ASSERT_NE(usable, SPACES_ERROR_RET) << spaces_last_error_message();
    ASSERT_GE(usable, size);
    std::memset(block, mark_of(blocks_.size()), usable);
    blocks_.emplace_back(bytes(block), usable);
  }

  void check_and_free(int (*free)(void*)) {
    for (std::size_t i = 0; i < blocks_.size(); ++i) {
      ASSERT_TRUE(is_all(blocks_[i].data(), blocks_[i].size(), mark_of(i))) << blocks_[i].size() << " bytes";
      ASSERT_TRUE(free(blocks_[i].data())) << spaces_last_error_message();
    }
    blocks_.clear();
  }

 private:
  static int mark_of(std::size_t index) { return static_cast<int>(index % 251 + 1); }

  std::vector<std::span<std::byte>> blocks_;
};

TEST_P(EveryKind, ServesBothSidesOfEachSizeClassBoundary) {
  std::vector<std::size_t> boundaries{1, 5 * kMiB};
  for (std::size_t size = 144; size <= kKiB; size += 16) boundaries.push_back(size);
  for (auto c = base::SizeClass::kSmallest; c <= base::SizeClass::kLargest; c = next_class(c)) {
    boundaries.push_back(class_size(c));
  }
  FilledBlocks blocks;
  for (const std::size_t boundary : boundaries) {
    for (const std::size_t size : {boundary - 1, boundary, boundary + 1}) {
      void* const block = allocate(size);
      ASSERT_NO_FATAL_FAILURE(blocks.add(block, size));
      EXPECT_EQ(bits(block) % 16, 0);
      EXPECT_LE(spaces_chunk_ptr_size(block), size + size / 4 + 16);
    }
    if (boundary > 64 * kKiB) blocks.check_and_free(spaces_chunk_free);
  }
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST_P(EveryKind, AlignsEachBoundaryAtEachOffset) {
  FilledBlocks blocks;
  for (std::size_t alignment = 1; alignment <= 256 * kKiB; alignment *= 2) {
    for (const std::size_t size : {std::size_t{0}, alignment - 1, alignment, alignment + 1}) {
      void* const plain = spaces_chunk_alloc_aligned(chunk, size, alignment, 0);
      ASSERT_NO_FATAL_FAILURE(blocks.add(plain, size));
      EXPECT_EQ(bits(plain) % alignment, 0);
      for (const std::size_t offset : {std::size_t{1}, std::size_t{16}, alignment - 1, alignment - 254, alignment - 255,
                                       alignment - 256, alignment, alignment + 8}) {
        void* const block = spaces_chunk_alloc_aligned_offset(chunk, size, alignment, offset, 0);
        ASSERT_NO_FATAL_FAILURE(blocks.add(block, size));
        EXPECT_EQ((bits(block) + offset) % alignment, 0) << size << " " << alignment << " " << offset;
        EXPECT_EQ(spaces_chunk_size_aligned(block), spaces_chunk_ptr_size(block));
      }
    }
    EXPECT_TRUE(is_whole(chunk, 36));
    blocks.check_and_free(spaces_chunk_free_aligned);
  }
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST_P(EveryKind, OffsetBlocksSharePages) {
  const std::size_t before = footprint();
  for (int i = 0; i < 20'000; ++i) ASSERT_NE(spaces_chunk_alloc_aligned_offset(chunk, 100, 32, 8, 0), nullptr);
  EXPECT_LT(footprint() - before, 20'000 * 150);
}

TEST_P(EveryKind, RefusesAbsurdSizesAndAlignments) {
  for (const std::size_t size : {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX / 2, std::size_t{1} << 48U}) {
    EXPECT_EQ(spaces_chunk_alloc_aligned_offset(chunk, size, 64, 1, SPACES_FLAG_RESIZEABLE), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_BLOCK_TOO_BIG, ""));
  }
  for (const std::size_t alignment : {0, 3, 48}) {
    EXPECT_EQ(spaces_chunk_alloc_aligned_offset(chunk, 8, alignment, 1, 0), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "power of two"));
  }
  EXPECT_EQ(spaces_chunk_alloc_aligned_offset(chunk, 8, std::size_t{1} << 63U, 1, 0), nullptr);
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST_P(EveryKind, ServesFixedBlocksOfAnySize) {
  EXPECT_EQ(spaces_chunk_alloc_fixed(chunk), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FIXED_SIZE, "spaces_chunk_set_block_size"));
  const std::pair<unsigned short, unsigned> kRoundings[]{{1, 4},     {4, 4},       {5, 8},        {24, 24},
                                                         {201, 208}, {4097, 4104}, {65535, 65536}};
  FilledBlocks blocks;
  for (const auto& [asked, rounded] : kRoundings) {
    ASSERT_TRUE(spaces_chunk_set_block_size(chunk, asked)) << spaces_last_error_message();
    EXPECT_EQ(info_of(chunk).blockSizeFS, rounded);
    for (std::size_t i = 0; i < std::min<std::size_t>(2100, 300'000 / rounded); ++i) {
      void* const block = spaces_chunk_alloc_fixed(chunk);
      ASSERT_NO_FATAL_FAILURE(blocks.add(block, rounded));
      ASSERT_EQ(bits(block) % std::min(rounded & -rounded, 16U), 0);
    }
    EXPECT_FALSE(spaces_chunk_set_block_size(chunk, 1000));
    EXPECT_TRUE(failed_with(SPACES_ERR_BUSY, "live fixed blocks"));
    blocks.check_and_free(spaces_chunk_free_fixed);
  }
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST_P(EveryKind, ResizingKeepsContentsChunkAndAlignment) {
  std::mt19937_64 random(5);
  std::size_t size = 1;
  void* block = std::memset(allocate(size), 7, size);
  for (int step = 0; step < 300; ++step) {
    const std::size_t next = 1 + random() % (std::size_t{2} << random() % 18);
    const std::size_t alignment = step % 3 == 0 ? 1 : std::size_t{1} << random() % 14;
    const std::size_t offset = step % 3 == 2 ? random() % 300 : 0;
    block = step % 3 == 0   ? spaces_chunk_realloc(block, next, 0)
            : step % 3 == 1 ? spaces_chunk_realloc_aligned(block, next, alignment, 0)
                            : spaces_chunk_realloc_aligned_offset(block, next, alignment, offset, 0);
    ASSERT_EQ(spaces_chunk_ptr_check(chunk, block), SPACES_PTR_OK) << spaces_last_error_message();
    ASSERT_EQ((bits(block) + offset) % alignment, 0);
    ASSERT_GE(spaces_chunk_ptr_size(block), next);
    ASSERT_TRUE(is_all(block, std::min(size, next), 7));
    std::memset(block, 7, size = next);
  }
  EXPECT_EQ(spaces_chunk_realloc_aligned(block, 0, 64, 0), nullptr);
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST_P(EveryKind, ResizeInPlaceFailsRatherThanMove) {
  void* const block = allocate(100);
  EXPECT_EQ(spaces_chunk_realloc(block, 1, SPACES_FLAG_RESIZE_IN_PLACE), block);
  EXPECT_EQ(spaces_chunk_realloc(block, spaces_chunk_ptr_size(block), SPACES_FLAG_RESIZE_IN_PLACE), block);
  EXPECT_EQ(spaces_chunk_realloc(block, 5000, SPACES_FLAG_RESIZE_IN_PLACE), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_CANNOT_RESIZE, "cannot grow"));
  EXPECT_EQ(spaces_chunk_realloc_aligned_offset(block, 100, 16, 8, SPACES_FLAG_RESIZE_IN_PLACE), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_CANNOT_RESIZE, "alignment"));
  void* const roomy = allocate(1000, SPACES_FLAG_RESIZEABLE | SPACES_FLAG_MOVEABLE);
  EXPECT_EQ(spaces_chunk_realloc(roomy, 1500, SPACES_FLAG_RESIZE_IN_PLACE), roomy);
  EXPECT_TRUE(is_whole(chunk, 2));
}

// Allocates in each way, over memory that the round before has dirtied.
void expect_zeroed_blocks(SpacesChunk chunk, unsigned flags) {
  for (const std::size_t size : {24, 24, 3000, 3000, 100'000, 100'000, 2'000'000, 2'000'000}) {
    for (void* block :
         {spaces_chunk_alloc(chunk, size, flags), spaces_chunk_alloc_aligned_offset(chunk, size, 64, 8, flags)}) {
      const std::size_t usable = spaces_chunk_ptr_size(block);
      ASSERT_TRUE(is_all(block, usable, 0)) << size;
      block = spaces_chunk_realloc(std::memset(block, 9, usable), 2 * usable, flags);
      ASSERT_TRUE(is_all(block, usable, 9) && is_all(bytes(block) + usable, usable, 0)) << size;
      spaces_chunk_free(std::memset(block, 9, 2 * usable));
    }
  }
}

TEST_P(EveryKind, ZeroesOnRequest) { expect_zeroed_blocks(chunk, SPACES_FLAG_ZERO_INIT); }

TEST(ZeroInit, ChunkOfEachKindZeroesEveryBlock) {
  for (const Kind kind : {Kind::kPrivate, Kind::kSerialized, Kind::kDefault, Kind::kShared, Kind::kFile, Kind::kArea}) {
    const AnyChunk chunk(kind, SPACES_CHUNK_ZERO_INIT);
    expect_zeroed_blocks(chunk, 0);
    spaces_chunk_set_block_size(chunk, 40);
    for (int i = 0; i < 3; ++i) {
      void* const block = spaces_chunk_alloc_fixed(chunk);
      EXPECT_TRUE(is_all(block, 40, 0));
      spaces_chunk_free_fixed(std::memset(block, 9, 40));
    }
  }
}

TEST_P(EveryKind, ReportsDoubleWildAndWrongKindFrees) {
  ASSERT_TRUE(spaces_chunk_set_block_size(chunk, 64));
  const auto expect_misuses_reported = [&](void* block, int (*right)(void*), int (*wrong)(void*),
                                           SpacesErrorCode code) {
    EXPECT_FALSE(wrong(block));
    EXPECT_EQ(spaces_last_error_exact(), code);
    for (const std::size_t inside : {1, 16}) {
      EXPECT_FALSE(right(bytes(block) + inside));
      EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, SPACES_ERR_INTERIOR_POINTER, "middle"));
    }
    EXPECT_TRUE(is_whole(chunk, 1));
    EXPECT_TRUE(right(block));
    EXPECT_FALSE(right(block));
  };
  expect_misuses_reported(allocate(64), spaces_chunk_free, spaces_chunk_free_fixed, SPACES_ERR_NOT_FIXED_SIZE);
  EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "already free"));
  for (const auto wrong : {spaces_chunk_free, spaces_chunk_free_aligned}) {
    expect_misuses_reported(spaces_chunk_alloc_fixed(chunk), spaces_chunk_free_fixed, wrong, SPACES_ERR_FIXED_BLOCK);
    EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "already free"));
  }
  // Once these are free, nothing may be left to tell a second free from a wild one.
  for (const std::size_t size : {64, 3'000'000}) {
    for (const std::size_t offset : {0, 16}) {
      void* const block = spaces_chunk_alloc_aligned_offset(chunk, size, 64, offset, 0);
      if (offset != 0) EXPECT_FALSE(spaces_chunk_free(bytes(block) - 48));
      expect_misuses_reported(block, spaces_chunk_free_aligned, spaces_chunk_free_fixed, SPACES_ERR_NOT_FIXED_SIZE);
      EXPECT_THAT(spaces_last_error(), testing::AnyOf(SPACES_ERR_DOUBLE_FREE, SPACES_ERR_BAD_POINTER));
    }
  }
  int local = 0;
  for (const auto free : {spaces_chunk_free, spaces_chunk_free_fixed, spaces_chunk_free_aligned}) {
    EXPECT_TRUE(free(nullptr));
    EXPECT_FALSE(free(&local));
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, SPACES_ERR_FOREIGN_POINTER, "no chunk"));
  }
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST_P(EveryKind, FreeAndReallocOfTheMallocFamilyTakeAnyBlock) {
  spaces_chunk_set_block_size(chunk, 24);
  for (void* const block : {spaces_chunk_alloc_fixed(chunk), spaces_chunk_alloc_aligned_offset(chunk, 24, 64, 4, 0),
                            spaces_chunk_alloc_aligned_offset(chunk, 2 * kMiB, 64, 4, 0)}) {
    EXPECT_EQ(spaces_usable_size(block), spaces_chunk_ptr_size(block));
    void* const grown = spaces_realloc(std::memset(block, 3, 24), 3 * kMiB);
    EXPECT_TRUE(is_all(grown, 24, 3));
    EXPECT_EQ(spaces_chunk_ptr_check(chunk, grown), SPACES_PTR_OK);
    spaces_free(grown);
  }
  spaces_free(spaces_chunk_alloc_fixed(chunk));
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST_P(HeapKinds, ALargeBlockIsExternalUnlessForbidden) {
  EXPECT_EQ(allocate(33 * kMiB, SPACES_FLAG_NO_EXTERNAL), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_BLOCK_TOO_BIG, "SPACES_FLAG_NO_EXTERNAL"));
  void* const block = allocate(33 * kMiB);
  EXPECT_EQ(info_of(chunk).type, SPACES_BLOCK_EXTERNAL);
  EXPECT_TRUE(spaces_chunk_free(block));
  EXPECT_LT(footprint(), kMiB);
}

TEST_P(RegionKinds, ADamagedDisplacementFailsTheFreeAndNothingElse) {
  std::byte* const block = bytes(spaces_chunk_alloc_aligned_offset(chunk, 100, 64, 16, 0));
  const std::byte stored = block[-48];
  std::memset(block - 48, 0xff, 48);
  EXPECT_FALSE(spaces_chunk_free(block));
  EXPECT_TRUE(is_whole(chunk, 1));
  block[-48] = stored;
  EXPECT_TRUE(spaces_chunk_free(block));
}

TEST_P(RegionKinds, LeasesAndRootsKeepABlockFixedOrDisplaced) {
  spaces_chunk_set_block_size(chunk, 32);
  void* const fixed = spaces_chunk_alloc_fixed(chunk);
  void* const displaced = spaces_chunk_alloc_aligned_offset(chunk, 100, 64, 8, SPACES_FLAG_LEASED);
  for (void* const block : {fixed, displaced}) {
    EXPECT_TRUE(spaces_chunk_claim(block) && spaces_chunk_publish(block) && spaces_chunk_claim(block));
    EXPECT_EQ(stats_of(chunk).leasedBlocks, block == fixed ? 2 : 1);
    EXPECT_TRUE(spaces_chunk_set_root(chunk, block == fixed ? "fixed" : "displaced", nullptr, block));
  }
  EXPECT_EQ(stats_of(chunk).leasedBlocks, 0);
  EXPECT_TRUE(is_whole(chunk, 2));
  EXPECT_TRUE(spaces_chunk_free_fixed(fixed) && spaces_chunk_free(displaced));
}

TEST(StateWord, KeepsClientLeaseAndFormApart) {
  using region::ClientId;
  using Form = region::StateWord::Form;
  for (const Form form : {Form::kPlain, Form::kDisplaced, Form::kFixed}) {
    for (const ClientId client : {ClientId{1}, ClientId{4095}, ClientId{4096}}) {
      const auto word = region::StateWord::live(client, true, form);
      EXPECT_TRUE(word.is_leased() && word.client() == client && word.form() == form);
      EXPECT_EQ(word.is_live_as(Form::kPlain), form == Form::kPlain);
      EXPECT_EQ(word.is_live_as(Form::kFixed), form == Form::kFixed);
      EXPECT_EQ(word.published().form(), form);
      EXPECT_EQ(word.published().client(),
                client == ClientId{4096} && form != Form::kPlain ? ClientId::kNobody : client);
    }
  }
}

}  // namespace
}  // namespace spaces::test
