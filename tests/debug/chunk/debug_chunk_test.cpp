// A chunk made with SPACES_CHUNK_DEBUG, as a program and its error handler see it.
#include <gmock/gmock.h>

#include <array>
#include <cstring>
#include <map>
#include <random>
#include <thread>

#include "spaces.h"
#include "support/child.hpp"
#include "support/outcome.hpp"

namespace spaces::test {
namespace {

struct Received {
  SpacesErrorInfo info;
  std::vector<std::string> actions;
  std::vector<void*> second_frames;  // frame 1 of the stack of each link in the chain
};

class DebugChunk : public testing::Test {
 protected:
  static int handler(SpacesErrorInfo* info) {
    Received& report = received.emplace_back(Received{*info, {}, {}});
    for (const SpacesErrorInfo* link = info; link != nullptr; link = link->objectCreationInfo) {
      if (link != info) report.actions.emplace_back(link->message, std::strcspn(link->message, " "));
      report.second_frames.push_back(link->callStack[1]);
    }
    return 0;
  }

  static std::vector<SpacesErrorCode> take_codes() {
    std::vector<SpacesErrorCode> codes;
    for (const Received& report : std::exchange(received, {})) codes.push_back(report.info.exactCode);
    return codes;
  }

  void TearDown() override {
    spaces_chunk_destroy(chunk);
    EXPECT_THAT(take_codes(), testing::IsEmpty());
    spaces_set_error_handler(before);
  }

  char* allocate(std::size_t size, unsigned flags = 0) const {
    return static_cast<char*>(spaces_chunk_alloc(chunk, size, flags));
  }

  [[nodiscard]] SpacesDebugStats stats() const {
    SpacesDebugStats stats{.structSize = sizeof stats};
    EXPECT_TRUE(spaces_chunk_debug_stats(chunk, &stats));
    return stats;
  }

  static inline std::vector<Received> received;
  SpacesErrorFn before = spaces_set_error_handler(handler);
  SpacesChunk chunk = spaces_chunk_create(SPACES_CHUNK_DEBUG);
};

using testing::ElementsAre;

TEST_F(DebugChunk, TellsTheHandlerEveryStackOfADoubleFree) {
  void* const block = spaces_chunk_realloc(allocate(10), 20, 0);
  ASSERT_TRUE(spaces_chunk_free(block));
  EXPECT_FALSE(spaces_chunk_free(block));
  ASSERT_EQ(received.size(), 1U);
  EXPECT_EQ(received[0].info.chunk, chunk);
  EXPECT_EQ(received[0].info.errorAlloc, block);
  EXPECT_STREQ(received[0].info.function, "spaces_chunk_free");
  EXPECT_THAT(received[0].actions, ElementsAre("allocated", "last", "freed"));
  EXPECT_THAT(received[0].second_frames, testing::Each(testing::NotNull()));
  EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_DOUBLE_FREE));
}

TEST_F(DebugChunk, CheckFindsEachCorruptBlockOnce) {
  char* const over = allocate(10);
  char* const under = allocate(100);
  char* const freed = allocate(200);
  spaces_chunk_free(freed);
  over[10] = under[-1] = freed[199] = 1;
  EXPECT_FALSE(spaces_chunk_check(chunk));
  EXPECT_EQ(spaces_last_error(), SPACES_ERR_CORRUPT);
  std::map<SpacesErrorCode, void*> found;
  for (const Received& report : received) found[report.info.exactCode] = report.info.corruptAddr;
  EXPECT_EQ(found, (decltype(found){{SPACES_ERR_OVERRUN, over + 10},
                                    {SPACES_ERR_UNDERRUN, under - 1},
                                    {SPACES_ERR_USE_AFTER_FREE, freed + 199}}));
  EXPECT_EQ(take_codes().size(), 3U);
  EXPECT_TRUE(is_whole(chunk, 2));
}

TEST_F(DebugChunk, AFreeThatFindsOneBugDoesNotEraseAnother) {
  char* const freed = allocate(2000);
  char* const last_of_page = allocate(2000);
  spaces_chunk_free(freed);
  freed[0] = last_of_page[2000] = 1;
  spaces_chunk_free(last_of_page);
  spaces_chunk_check(chunk);
  EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_OVERRUN, SPACES_ERR_USE_AFTER_FREE));
}

TEST_F(DebugChunk, ALargeBlockThatShrinksStillEndsAtItsGuardPage) {
  ASSERT_TRUE(spaces_process_set_option("debug_guard_pages", 1));
  void* const block = spaces_chunk_realloc(allocate(100'000), 99'008, 0);
  ASSERT_TRUE(spaces_process_set_option("debug_guard_pages", 0));
  EXPECT_EQ((reinterpret_cast<std::uintptr_t>(block) + 99'008) % 4096, 0U);
}

TEST_F(DebugChunk, SurvivesAWriteOverAllOfAPage) {
  char* const block = allocate(8);
  std::memset(block - 16, 0xff, 4096);
  EXPECT_TRUE(spaces_chunk_free(block));
  EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_OVERRUN));
  EXPECT_NE(allocate(8), nullptr);
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST_F(DebugChunk, LeakCheckReportsOnlyWhatNothingPointsTo) {
  char* volatile kept = allocate(5000);
  std::thread([&] {
    for (int i = 0; i < 5; ++i) allocate(10);
    allocate(300);
  }).join();
  EXPECT_EQ(spaces_chunk_check_leaks(chunk), 6U);
  EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_LEAK, SPACES_ERR_LEAK));
  EXPECT_TRUE(spaces_chunk_free(kept));
}

TEST_F(DebugChunk, LeakCheckFollowsAnArenaFromItsHead) {
  Child child([&] {
    ASSERT_TRUE(spaces_process_set_option("debug", 1));
    static std::array<SpacesArena*, 2> heads;
    std::thread([&] {
      heads = {nullptr, spaces_arena_create_in(chunk)};
      for (std::size_t i = 0; i < 10; ++i) spaces_arena_use(&heads[i % 2], 3000, 0);
    }).join();
    EXPECT_EQ(spaces_chunk_check_leaks(chunk), 0U);
    EXPECT_EQ(spaces_chunk_check_leaks(spaces_default_chunk), 0U);
  });
  EXPECT_TRUE(child.succeeded());
}

TEST_F(DebugChunk, ThreadsThatTakeTurnsOrAreSerializedDoNotRace) {
  const auto work = [&] {
    for (int i = 0; i < 2000; ++i) spaces_chunk_free(allocate(8));
  };
  std::thread(work).join();
  work();
  ASSERT_EQ(spaces_chunk_set_serialization(chunk, 1), 0);
  std::thread other(work);
  work();
  other.join();
  EXPECT_EQ(stats().frees, 8000U);
}

TEST_F(DebugChunk, CountsRequestedResidentAndOverheadBytes) {
  char* const large = allocate(10000);
  allocate(7);
  EXPECT_EQ(stats().requestedBytes, 10007U);
  EXPECT_EQ(stats().residentBytes, 4 * 4096U);
  spaces_chunk_free(large);
  EXPECT_EQ(stats().requestedBytes, 7U);
  EXPECT_EQ(stats().peakRequestedBytes, 10007U);
  EXPECT_EQ(stats().residentBytes, 4096U);
  const std::size_t overhead = stats().overheadBytes;
  for (int i = 0; i < 10000; ++i) allocate(7);
  EXPECT_NEAR(stats().overheadBytes - overhead, 10000 * 32, 20000);
}

TEST_F(DebugChunk, FailsTheNthAllocationEachTimeItIsAsked) {
  for (int round = 0; round < 2; ++round) {
    ASSERT_TRUE(spaces_process_set_option("debug_fail_at", 3));
    for (int number = 1; number < 6; ++number) EXPECT_EQ(allocate(1) == nullptr, number == 3);
    EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_OUT_OF_MEMORY));
  }
}

TEST_F(DebugChunk, RefusesWhatItCannotServe) {
  spaces_chunk_set_ceiling(chunk, 8192);
  EXPECT_EQ(allocate(9000), nullptr);
  EXPECT_EQ(allocate(SIZE_MAX), nullptr);
  EXPECT_EQ(allocate(1, SPACES_FLAG_LEASED), nullptr);
  EXPECT_EQ(spaces_chunk_create(SPACES_CHUNK_DEBUG | SPACES_CHUNK_VIRTUAL_LOCK), nullptr);
  SpacesChunk plain = spaces_chunk_create(0);
  EXPECT_EQ(spaces_chunk_check_leaks(plain), SPACES_ERROR_RET);
  spaces_chunk_destroy(plain);
  EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_EXCEEDED_CEILING, SPACES_ERR_BLOCK_TOO_BIG, SPACES_ERR_UNSUPPORTED,
                                        SPACES_ERR_UNSUPPORTED, SPACES_ERR_UNSUPPORTED));
}

TEST_F(DebugChunk, IsAFixedPoolToo) {
  ASSERT_TRUE(spaces_chunk_set_block_size(chunk, 24));
  void* const block = spaces_chunk_alloc_fixed(chunk);
  EXPECT_FALSE(spaces_chunk_free(block));
  EXPECT_TRUE(spaces_chunk_free_fixed(block));
  EXPECT_FALSE(spaces_chunk_free_fixed(block));
  EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_FIXED_BLOCK, SPACES_ERR_DOUBLE_FREE));
}

TEST_F(DebugChunk, RemembersTheBlocksThatAResetFreed) {
  char* const block = allocate(1);
  ASSERT_TRUE(spaces_chunk_reset(chunk));
  EXPECT_TRUE(is_whole(chunk, 0));
  EXPECT_FALSE(spaces_chunk_free(block));
  EXPECT_THAT(received.at(0).actions, ElementsAre("allocated", "freed"));
  EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_DOUBLE_FREE));
}

TEST_F(DebugChunk, KeepsEveryBlockWholeAndAlignedUnderEachKindOfGuard) {
  std::mt19937 random(1);
  std::map<char*, std::string> live;
  for (std::size_t step = 0; step < 4000; ++step) {
    ASSERT_TRUE(spaces_process_set_option("debug_guard_pages", step / 1000 % 3));
    const std::size_t size = 1 + random() % (std::size_t{2} << random() % 17);
    const std::size_t alignment = std::size_t{16} << random() % 12 * (random() % 2);
    const std::size_t offset = random() % 4 == 0 ? random() % 100000 : 0;
    auto* block =
        static_cast<char*>(spaces_chunk_alloc_aligned_offset(chunk, size, alignment, offset, SPACES_FLAG_ZERO_INIT));
    ASSERT_EQ((reinterpret_cast<std::uintptr_t>(block) + offset) % alignment, 0U);
    ASSERT_EQ(std::string(block, size), std::string(size, '\0'));
    std::string text(size, static_cast<char>(step));
    text.copy(block, size);
    if (random() % 3 == 0) {
      text.resize(1 + size * (random() % 200) / 100);
      block = static_cast<char*>(spaces_chunk_realloc(block, text.size(), SPACES_FLAG_ZERO_INIT));
    }
    ASSERT_EQ(spaces_chunk_ptr_size(block), text.size());
    live[block] = text;
    if (live.size() < 100) continue;
    const auto victim = std::next(live.begin(), static_cast<int>(random() % live.size()));
    ASSERT_EQ(std::string(victim->first, victim->second.size()), victim->second);
    ASSERT_TRUE(spaces_chunk_free(live.extract(victim).key()));
  }
  EXPECT_TRUE(is_whole(chunk, live.size()));
  for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK;) {
    EXPECT_EQ(live.erase(static_cast<char*>(entry.entry)), 1U);
  }
  EXPECT_TRUE(live.empty());
}

TEST_F(DebugChunk, TheOptionsMakeOtherChunksAndMallocDebugOnes) {
  Child child([] {
    ASSERT_TRUE(spaces_process_set_option("debug_chunks", 1) && spaces_process_set_option("debug", 1));
    for (void* const block : {spaces_chunk_alloc(spaces_chunk_create(0), 5, 0), spaces_malloc(5)}) {
      static_cast<char*>(block)[5] = 1;
      spaces_free(block);
      EXPECT_THAT(take_codes(), ElementsAre(SPACES_ERR_OVERRUN));
    }
    EXPECT_EQ(spaces_chunk_check_leaks(spaces_default_chunk), 0U);
  });
  EXPECT_TRUE(child.succeeded());
}

}  // namespace
}  // namespace spaces::test
