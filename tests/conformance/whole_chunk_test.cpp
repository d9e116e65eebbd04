#include <atomic>
#include <map>
#include <set>
#include <thread>

#include "conformance/any_chunk.hpp"
#include "heap/pages/page_map.hpp"
#include "support/child.hpp"

namespace spaces::test {
namespace {

TEST_P(EveryKind, WalkShowsEachBlockOnceWithItsType) {
  spaces_chunk_set_block_size(chunk, 24);
  spaces_chunk_preallocate(chunk, 8 * kMiB, SPACES_BLOCK_VAR_FIXED);
  std::map<void*, SpacesBlockType> expected;
  for (const std::size_t size : {1, 200, 200, 9000, 1'500'000}) {
    expected[allocate(size)] = SPACES_BLOCK_VAR_FIXED;
    expected[spaces_chunk_alloc_aligned_offset(chunk, size, 128, 24, 0)] = SPACES_BLOCK_VAR_FIXED;
    expected[spaces_chunk_alloc_fixed(chunk)] = SPACES_BLOCK_FIXED;
  }
  void* const freed = allocate(200);
  spaces_chunk_free(freed);
  expected[freed] = SPACES_BLOCK_FREE;

  ASSERT_TRUE(spaces_chunk_lock(chunk) && spaces_chunk_lock(chunk));
  SpacesChunkEntry entry;
  std::memset(&entry, 0xa5, sizeof entry);
  std::map<void*, SpacesBlockType> seen;
  while (spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK) {
    ASSERT_EQ(entry.isInUse == 0, entry.type == SPACES_BLOCK_FREE);
    if (entry.isInUse == 0 && entry.entry != freed) continue;
    EXPECT_TRUE(seen.emplace(entry.entry, entry.type).second);
    EXPECT_TRUE(entry.chunk == chunk && entry.lockCount == 2);
    if (entry.isInUse != 0) EXPECT_EQ(entry.size, spaces_chunk_ptr_size(entry.entry));
  }
  EXPECT_EQ(seen, expected);
  EXPECT_TRUE(spaces_chunk_unlock(chunk) && spaces_chunk_unlock(chunk));
  EXPECT_EQ(spaces_chunk_unlock(chunk), SPACES_UNLOCK_FAILED);
  EXPECT_EQ(spaces_chunk_ptr_check(chunk, freed), SPACES_PTR_FREE);
}

TEST_P(EveryKind, InfoFindsTheChunkOfABlockAndTellsItsTypes) {
  EXPECT_EQ(info_of(chunk).type, 0);
  spaces_chunk_set_block_size(chunk, 24);
  void* const fixed = spaces_chunk_alloc_fixed(chunk);
  EXPECT_EQ(info_of(chunk).type, SPACES_BLOCK_FIXED);
  void* const block = spaces_chunk_alloc_aligned(chunk, 100, 256, 0);
  SpacesChunkInfo info{};
  EXPECT_TRUE(spaces_chunk_info(nullptr, block, &info) && spaces_chunk_info(chunk, fixed, &info));
  EXPECT_EQ(info.chunk, chunk);
  EXPECT_EQ(info.type, SPACES_BLOCK_FIXED | SPACES_BLOCK_VAR_FIXED);
  EXPECT_EQ((info.flags & SPACES_CHUNK_SERIALIZE) == 0, GetParam() == Kind::kPrivate);
  EXPECT_EQ(spaces_chunk_check_aligned(chunk, block), SPACES_CHUNK_OK);

  const AnyChunk other(Kind::kPrivate);
  EXPECT_EQ(spaces_chunk_check_aligned(other, block), SPACES_CHUNK_CORRUPT);
  EXPECT_FALSE(spaces_chunk_info(other, block, &info));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, "another chunk"));
  EXPECT_FALSE(spaces_chunk_info(nullptr, nullptr, &info) || spaces_chunk_info(chunk, nullptr, nullptr));
  EXPECT_EQ(spaces_chunk_ptr_check(other, block), SPACES_PTR_WILD);
}

TEST_P(EveryKind, EnumerationListsItAndOutlivesADestroyedChunk) {
  std::set<SpacesChunk> doomed{spaces_chunk_create(0), spaces_chunk_create(0), spaces_chunk_create(0)};
  int times_listed = 0;
  SpacesChunkInfo info;
  for (auto status = spaces_chunk_first(&info, 0); status == SPACES_CHUNK_OK; status = spaces_chunk_next(&info, 0)) {
    times_listed += info.chunk == chunk ? 1 : 0;
    if (doomed.erase(info.chunk) != 0) spaces_chunk_destroy(info.chunk);
  }
  EXPECT_EQ(times_listed, 1);
  EXPECT_TRUE(doomed.empty());
  EXPECT_EQ(spaces_chunk_next(&info, 0), SPACES_CHUNK_END);
}

TEST_P(EveryKind, ResetFreesEveryBlockAndKeepsTheSettings) {
  if (GetParam() == Kind::kDefault) {
    EXPECT_FALSE(spaces_chunk_reset(chunk));
    EXPECT_TRUE(failed_with(SPACES_ERR_UNSUPPORTED, "spaces_free_default_chunk"));
    return;
  }
  spaces_chunk_set_block_size(chunk, 24);
  spaces_chunk_set_ceiling(chunk, 8 * kMiB);
  for (int round = 0; round < 4; ++round) {
    void* const fixed = spaces_chunk_alloc_fixed(chunk);
    ASSERT_NE(spaces_chunk_alloc_aligned_offset(chunk, 3 * kMiB, 64, 8, 0), nullptr);
    allocate_many(10'000, 300);
    if (is_region()) ASSERT_TRUE(spaces_chunk_set_root(chunk, "root", nullptr, fixed));
    ASSERT_TRUE(spaces_chunk_reset(chunk));
    EXPECT_TRUE(is_whole(chunk, 0));
    EXPECT_EQ(info_of(chunk).type, 0);
    EXPECT_FALSE(spaces_chunk_free_fixed(fixed));
  }
}

TEST(Reset, KilledAtAnyMomentLeavesNoRootToAFreedBlockAndNoLostBlock) {
  const TestChunk chunk(4 * kMiB);
  const Shared<std::atomic<int>> rounds;
  for (int kill = 0; kill < 40; ++kill) {
    const int before = *rounds;
    Child child([&] {
      for (;; ++*rounds) {
        spaces_chunk_set_root(chunk, "root", nullptr, spaces_chunk_alloc(chunk, 16, 0));
        for (std::size_t size = 16; size < 200'000; size *= 2) spaces_chunk_alloc(chunk, size, 0);
        spaces_chunk_reset(chunk);
      }
    });
    ASSERT_TRUE(eventually([&] { return *rounds > before; }));
    child.kill();
    ASSERT_TRUE(spaces_chunk_check(chunk)) << spaces_last_error_message();
    if (void* const root = spaces_chunk_get_root(chunk, "root")) {
      ASSERT_EQ(spaces_chunk_ptr_check(chunk, root), SPACES_PTR_OK);
    }
  }
  EXPECT_TRUE(spaces_chunk_reset(chunk));
  EXPECT_NE(spaces_chunk_alloc(chunk, 3 * kMiB, 0), nullptr);
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST_P(EveryKind, LockKeepsOtherThreadsOutUnlessTheyAskNotToWait) {
  spaces_chunk_set_serialization(chunk, 1);
  spaces_chunk_set_block_size(chunk, 24);
  spaces_chunk_free_fixed(spaces_chunk_alloc_fixed(chunk));
  ASSERT_TRUE(spaces_chunk_lock(chunk));
  std::atomic<int> steps = 0;
  std::thread other([&] {
    EXPECT_EQ(spaces_chunk_unlock(chunk), SPACES_UNLOCK_FAILED);
    EXPECT_NE(allocate(24, SPACES_FLAG_NO_SERIALIZE), nullptr);
    ++steps;
    EXPECT_NE(spaces_chunk_alloc_fixed(chunk), nullptr);
    ++steps;
  });
  EXPECT_TRUE(eventually([&] { return steps != 0; }));
  std::this_thread::sleep_for(std::chrono::milliseconds(20));
  EXPECT_EQ(steps, 1);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  other.join();
  EXPECT_TRUE(is_whole(chunk, 2));
}

// What the handler below was told, and the block that it may give up.
std::vector<SpacesErrorInfo> reports;
void* sacrifice = nullptr;

TEST_P(EveryKind, HandlerIsToldTheCallAndMayMakeRoom) {
  spaces_chunk_set_ceiling(chunk, 4 * kMiB);
  sacrifice = allocate(3 * kMiB);
  reports.clear();
  const SpacesErrorFn handler = [](SpacesErrorInfo* error) {
    reports.push_back(*error);
    if (error->passCount == 2) spaces_chunk_free(sacrifice);
    return 1;
  };
  spaces_set_error_handler(handler);
  EXPECT_EQ(info_of(chunk).errorFn, handler);
  void* const block = spaces_chunk_alloc_aligned(chunk, 2 * kMiB, 64, SPACES_FLAG_ZERO_INIT);
  SpacesChunkInfo info;
  EXPECT_FALSE(spaces_chunk_info(chunk, bytes(block) + 1, &info));
  spaces_set_error_handler(nullptr);

  ASSERT_EQ(reports.size(), 3);
  const SpacesErrorInfo& full = reports[0];
  EXPECT_EQ(full.errorCode, SPACES_ERR_EXCEEDED_CEILING);
  EXPECT_TRUE(full.chunk == chunk && full.argChunk == chunk && full.argFlags == SPACES_FLAG_ZERO_INIT);
  EXPECT_TRUE(full.argSize == 2 * kMiB && full.argCount == 64);
  EXPECT_TRUE(full.pid == static_cast<unsigned long>(getpid()) && full.threadID == pthread_self());
  EXPECT_NE(full.callStack[0], nullptr);
  const SpacesErrorInfo& misuse = reports[2];
  EXPECT_TRUE(misuse.argPtr == bytes(block) + 1 && misuse.errorAlloc == block && misuse.argBuf == &info);
  EXPECT_NE(misuse.callStack[2], nullptr);
}

TEST(AreaEx, MakesAChunkInTheAreaWithItsFlags) {
  std::vector<std::byte> area(64 * kKiB, std::byte{0xff});
  SpacesChunk chunk = spaces_chunk_create_area_ex(area.data(), area.size(), SPACES_CHUNK_ZERO_INIT, nullptr);
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  const std::byte* const block = bytes(spaces_chunk_alloc(chunk, 100, 0));
  ASSERT_TRUE(block >= area.data() && block + 100 <= area.data() + area.size());
  EXPECT_TRUE(is_all(block, 100, 0) && is_whole(chunk, 1) && spaces_chunk_destroy(chunk));
}

TEST(Version, IsTheProjects) {
  const SpacesVersion version = spaces_version();
  EXPECT_EQ(testing::PrintToString(SPACES_MAJOR_VERSION(version)) + "." +
                testing::PrintToString(SPACES_MINOR_VERSION(version)) + "." + testing::PrintToString(version & 0xffU),
            PROJECT_VERSION);
}

TEST_P(PrivateKinds, CheckFindsAStrayWriteToTheBitmap) {
  heap::Span& span = *heap::PageMap::span_at(allocate(64));
  span.bitmap()[0] ^= 2U;
  EXPECT_FALSE(spaces_chunk_check(chunk));
  EXPECT_TRUE(failed_with(SPACES_ERR_CORRUPT, "is damaged"));
  span.bitmap()[0] ^= 2U;
}

}  // namespace
}  // namespace spaces::test
