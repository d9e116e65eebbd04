#include <memory>

#include "api/blocks.hpp"

namespace spaces::test {
namespace {

// Whatever a test does, one bystander keeps its bytes and the chunk passes its check.
class BadInput : public testing::Test {
 protected:
  static constexpr std::size_t kSizes[] = {32, 48, 3000, 200 * kKiB, 9 * kMiB};

  void TearDown() override {
    EXPECT_TRUE(holds_only(bystander, 48, 'b'));
    EXPECT_TRUE(is_whole(chunk, 1));
  }

  // Every call that takes a live block.
  static void expect_refused_by_all(char* pointer, SpacesErrorCode exact, std::string_view cause) {
    EXPECT_FALSE(spaces_chunk_free(pointer));
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, exact, cause));
    EXPECT_FALSE(spaces_chunk_free_aligned(pointer));
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, exact, cause));
    EXPECT_EQ(resized(pointer, 64), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, exact, cause));
    EXPECT_EQ(spaces_chunk_ptr_size(pointer), SPACES_ERROR_RET);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, exact, cause));
  }

  const TestChunk chunk;
  char* const bystander = filled_block(chunk, 48, 'b');
};

TEST_F(BadInput, DoubleFree) {
  for (const std::size_t size : kSizes) {
    char* const block = new_block(chunk, size);
    ASSERT_TRUE(spaces_chunk_free(block));
    EXPECT_FALSE(spaces_chunk_free(block));
    EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "already free")) << size;
    EXPECT_EQ(resized(block, 64), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, chunk.name())) << size;
    EXPECT_EQ(spaces_chunk_ptr_size(block), SPACES_ERROR_RET);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, "has been freed")) << size;

    char* const first = new_block(chunk, size);
    char* const second = new_block(chunk, size);
    EXPECT_NE(first, second);
    free_all({first, second});
  }
}

TEST_F(BadInput, DoubleFreeAfterAnotherProcessFreed) {
  char* const block = new_block(chunk, 64);
  ASSERT_TRUE(Child([&] { free_all({block}); }).succeeded());
  EXPECT_FALSE(spaces_chunk_free(block));
  EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "already free"));
}

TEST_F(BadInput, DoubleFreeAfterTheSlabWasGivenBack) {
  char* const block = new_block(chunk, 3000);
  free_all({block});
  ASSERT_GT(spaces_chunk_shrink(chunk), 0);
  EXPECT_FALSE(spaces_chunk_free(block));
  EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "already free"));
}

TEST_F(BadInput, PointerIntoTheMiddleOfABlock) {
  for (const std::size_t size : kSizes) {
    char* const block = new_block(chunk, size);
    for (const std::size_t distance : {std::size_t{1}, std::size_t{16}, size / 2, size - 1}) {
      expect_refused_by_all(block + distance, SPACES_ERR_INTERIOR_POINTER,
                            std::to_string(distance) + " bytes into the middle");
    }
    free_all({block});
  }
}

TEST_F(BadInput, ForeignPointer) {
  static char global;
  char local = 0;
  const auto heap = std::make_unique<char>();
  char* const of_destroyed_chunk = new_block(TestChunk(kMiB), 64);
  for (char* const pointer : {&global, &local, heap.get(), of_destroyed_chunk, reinterpret_cast<char*>(16),
                              reinterpret_cast<char*>(UINTPTR_MAX)}) {
    expect_refused_by_all(pointer, SPACES_ERR_FOREIGN_POINTER, "is in no chunk");
  }
}

TEST_F(BadInput, PointerIntoTheChunkButNoBlock) {
  char* const base = bystander - spaces_chunk_offset(chunk, bystander);
  for (char* const pointer : {base, base + 4 * kKiB, base + 32 * kMiB, base + 64 * kMiB - 16}) {
    expect_refused_by_all(pointer, SPACES_ERR_BAD_POINTER, "is not the start of a block");
  }
}

TEST_F(BadInput, MissingKeyOrName) {
  EXPECT_EQ(spaces_chunk_attach_shared(nullptr, as_name(0x5ace5bad)), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FOUND, "0x5ace5bad"));
  const std::string name = unique_name();
  EXPECT_EQ(spaces_chunk_open(name.c_str(), nullptr), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FOUND, name));
}

TEST_F(BadInput, StringOrZeroForAKey) {
  EXPECT_EQ(spaces_chunk_create_shared(chunk.name(), kMiB, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "spaces_chunk_open"));
  EXPECT_EQ(spaces_chunk_attach_shared(nullptr, chunk.name()), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "spaces_chunk_open"));
  EXPECT_EQ(spaces_chunk_create_shared(nullptr, kMiB, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "IPC_PRIVATE"));
  EXPECT_EQ(spaces_chunk_attach_shared(nullptr, nullptr), nullptr);
  EXPECT_NE(spaces_last_error(), SPACES_OK);
}

TEST_F(BadInput, Names) {
  const std::string too_long(64, 'n');
  const std::pair<const char*, const char*> cases[] = {
      {nullptr, "1 to 63"}, {"", "1 to 63"}, {too_long.c_str(), "1 to 63"},
      {"a/b", "path"},      {"0x12", "key"}, {"id:7", "id"}};
  const SpacesOpenOptions create{.structSize = sizeof create, .size = kMiB};
  for (const auto& [name, cause] : cases) {
    EXPECT_EQ(spaces_chunk_open(name, &create), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, cause));
    EXPECT_EQ(spaces_key(name), 0);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, cause));
  }
  for (const char* const name : {static_cast<const char*>(nullptr), "", too_long.c_str()}) {
    EXPECT_FALSE(spaces_chunk_remove(name));
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "1 to 63"));
    EXPECT_FALSE(spaces_chunk_set_root(chunk, name, nullptr, bystander));
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "1 to 63"));
    EXPECT_EQ(spaces_chunk_get_root(chunk, name), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "1 to 63"));
  }
}

TEST_F(BadInput, DestroyedNullOrMadeUpHandle) {
  SpacesChunk destroyed = nullptr;
  {
    const TestChunk brief(kMiB);
    free_all({new_block(brief, 64)});  // leaves this thread with hints into it
    destroyed = brief;
  }
  SpacesChunkStats stats{.structSize = sizeof stats};
  SpacesChunkEntry entry{};
  const std::function<bool(SpacesChunk)> failures[] = {
      [](SpacesChunk c) { return new_block(c, 64) == nullptr; },
      [](SpacesChunk c) { return spaces_chunk_alloc_aligned(c, 64, 64, 0) == nullptr; },
      [](SpacesChunk c) { return spaces_chunk_count(c) == SPACES_ERROR_RET; },
      [](SpacesChunk c) { return spaces_chunk_size(c) == SPACES_ERROR_RET; },
      [&](SpacesChunk c) { return spaces_chunk_stats(c, &stats) == 0; },
      [&](SpacesChunk c) { return spaces_chunk_walk(c, &entry) == SPACES_CHUNK_CORRUPT_FATAL; },
      [](SpacesChunk c) { return spaces_chunk_check(c) == 0; },
      [](SpacesChunk c) { return spaces_chunk_set_ceiling(c, kMiB) == SPACES_ERROR_RET; },
      [](SpacesChunk c) { return spaces_chunk_shrink(c) == 0; },
      [](SpacesChunk c) { return spaces_chunk_lock(c) == 0; },
      [](SpacesChunk c) { return spaces_chunk_unlock(c) == SPACES_UNLOCK_FAILED; },
      [](SpacesChunk c) { return spaces_chunk_get_root(c, "root") == nullptr; },
      [](SpacesChunk c) { return spaces_chunk_set_root(c, "root", nullptr, nullptr) == 0; },
      [](SpacesChunk c) { return spaces_chunk_offset(c, nullptr) == SPACES_ERROR_RET; },
      [](SpacesChunk c) { return spaces_chunk_at(c, 64) == nullptr; },
      [](SpacesChunk c) { return spaces_chunk_reap(c) == SPACES_ERROR_RET; },
      [](SpacesChunk c) { return spaces_chunk_destroy(c) == 0; }};
  const auto expect_refused = [&](SpacesChunk handle, std::string_view cause) {
    for (const auto& fails : failures) {
      EXPECT_TRUE(fails(handle)) << "call " << &fails - failures;
      EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_BAD_HANDLE, cause)) << "call " << &fails - failures;
    }
  };
  expect_refused(destroyed, "destroyed");
  expect_refused(nullptr, "NULL");
  expect_refused(reinterpret_cast<SpacesChunk>(bystander), "not the handle");

  const TestChunk successor(kMiB);
  expect_refused(destroyed, "destroyed");
  EXPECT_TRUE(is_whole(successor, 0));
}

TEST_F(BadInput, AbsurdBlockSize) {
  const auto too_big = [] { return failed_with(SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_BLOCK_TOO_BIG, "can never fit"); };
  for (const std::size_t size :
       {64 * kMiB, 4 * kGiB + 16, SIZE_MAX / 2, SIZE_MAX - 64 * kKiB, SIZE_MAX - 15, SIZE_MAX}) {
    SCOPED_TRACE(size);
    EXPECT_EQ(new_block(chunk, size), nullptr);
    EXPECT_TRUE(too_big());
    EXPECT_EQ(new_block(chunk, size, SPACES_FLAG_RESIZEABLE | SPACES_FLAG_ZERO_INIT), nullptr);
    EXPECT_TRUE(too_big());
    EXPECT_EQ(spaces_chunk_alloc_aligned(chunk, size, 4096, 0), nullptr);
    EXPECT_TRUE(too_big());
    EXPECT_EQ(resized(bystander, size), nullptr);
    EXPECT_TRUE(too_big());
  }
}

TEST_F(BadInput, AbsurdChunkSize) {
  for (const std::size_t size : {std::size_t{1} << 50U, SIZE_MAX}) {
    EXPECT_EQ(spaces_chunk_create_shared(as_name(unique_key()), size, 0), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "over the limit"));
  }
}

TEST_F(BadInput, Alignments) {
  for (const std::size_t alignment : {std::size_t{0}, std::size_t{3}, std::size_t{48}, SIZE_MAX}) {
    EXPECT_EQ(spaces_chunk_alloc_aligned(chunk, 64, alignment, 0), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "power of two"));
  }
  for (const std::size_t alignment : {std::size_t{1} << 48U, std::size_t{1} << 63U}) {
    EXPECT_EQ(spaces_chunk_alloc_aligned(chunk, 64, alignment, 0), nullptr);
    EXPECT_EQ(spaces_last_error(), SPACES_ERR_OUT_OF_MEMORY);
  }
}

TEST_F(BadInput, FlagsModesAndStructs) {
  EXPECT_EQ(new_block(chunk, 64, 0x40000000), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "0x40000000"));
  EXPECT_EQ(spaces_chunk_create_shared(as_name(unique_key()), kMiB, SPACES_CHUNK_AREA), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "flags"));
  EXPECT_EQ(resized(nullptr, 64), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "spaces_chunk_alloc"));

  const SpacesOpenOptions decimal_mode{.structSize = sizeof decimal_mode, .size = kMiB, .mode = 660};
  EXPECT_EQ(spaces_chunk_open(unique_name().c_str(), &decimal_mode), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "mode"));
  const SpacesOpenOptions truncated{.structSize = 4};
  EXPECT_EQ(spaces_chunk_open(chunk.name(), &truncated), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "structSize"));
  SpacesChunkStats unsized{};
  for (SpacesChunkStats* const stats : {&unsized, static_cast<SpacesChunkStats*>(nullptr)}) {
    EXPECT_FALSE(spaces_chunk_stats(chunk, stats));
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "structSize"));
  }
  EXPECT_EQ(spaces_chunk_walk(chunk, nullptr), SPACES_CHUNK_CORRUPT_FATAL);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "NULL"));
}

}  // namespace
}  // namespace spaces::test
