#include <algorithm>
#include <random>
#include <thread>

#include "region/chunk/admin_handle.hpp"
#include "region/chunk_checks.hpp"
#include "region/pages/page_lock.hpp"
#include "support/staging.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

constexpr std::size_t kQuota = 4 * kMiB;

class Quota : public testing::Test {
 protected:
  Quota() { EXPECT_EQ(spaces_chunk_set_quota(chunk, kQuota), 0); }

  // Returns published blocks that a process which has gone allocated, about half a quota of them.
  [[nodiscard]] std::vector<void*> blocks_of_another(std::size_t size) const {
    const Shared<std::array<void*, kQuota / 2 / 64>> blocks;
    const std::size_t count = kQuota / 2 / size;
    EXPECT_TRUE(Child([&] {
                  std::generate_n(blocks->begin(), count, [&] { return spaces_chunk_alloc(chunk, size, 0); });
                }).succeeded());
    std::vector<void*> copy(count);
    std::copy_n(blocks->begin(), count, copy.begin());
    return copy;
  }

  const TestChunk chunk;
};

TEST_F(Quota, IsMetToWithinOneBlockOfAnySize) {
  for (const std::size_t size : {16UL, 100UL, 5000UL, 300'000UL, 1'500'000UL}) {
    const std::vector<void*> blocks = fill(chunk, size, SPACES_FLAG_LEASED);
    EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_QUOTA, {"quota of 4 MiB"}));
    EXPECT_EQ(blocks.size(), kQuota / spaces_chunk_ptr_size(blocks.front())) << size;
    for (void* const block : blocks) spaces_chunk_free(block);
  }
  EXPECT_EQ(chunk.stats().refusals, 5);
  EXPECT_EQ(chunk.stats().liveBlocks, 0);
  EXPECT_TRUE(is_sound(chunk));
}

TEST_F(Quota, IsEachClientsOwnAndAFreeByAnyGivesTheRoomBack) {
  const std::vector<void*> blocks = fill(chunk, 1024);
  EXPECT_TRUE(Child([&] {
                EXPECT_EQ(fill(chunk, 1024).size(), blocks.size());
                for (std::size_t index = 0; index < 3; ++index) spaces_chunk_free(blocks[index * 100]);
              }).succeeded());
  EXPECT_EQ(fill(chunk, 1024).size(), 3);
}

TEST_F(Quota, AppliesAtOnceToWhatARunningClientHasAndEndsWithZero) {
  EXPECT_EQ(spaces_chunk_set_quota(chunk, 0), kQuota);
  std::vector<void*> blocks(kQuota / 64 + 1000);
  std::ranges::generate(blocks, [&] { return spaces_chunk_alloc(chunk, 64, 0); });
  spaces_chunk_free(blocks.back());
  EXPECT_TRUE(Child([&] { spaces_chunk_set_quota(chunk, kQuota); }).succeeded());
  EXPECT_EQ(spaces_chunk_alloc(chunk, 64, 0), nullptr);
  spaces_chunk_set_quota(chunk, 0);
  EXPECT_NE(spaces_chunk_alloc(chunk, 64, 0), nullptr);
}

TEST_F(Quota, CountsClaimsAndLeavesARefusedBlockPublished) {
  std::vector<void*> blocks;
  for (int turn = 0; turn < 3; ++turn) std::ranges::copy(blocks_of_another(256), std::back_inserter(blocks));
  EXPECT_EQ(std::ranges::count_if(blocks, spaces_chunk_claim), kQuota / 256);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_QUOTA));
  EXPECT_EQ(chunk.stats().leasedBlocks, kQuota / 256);
  EXPECT_TRUE(spaces_chunk_publish(blocks.front()) && spaces_chunk_claim(blocks.front())) << "its own costs no more";
}

TEST_F(Quota, IsNotEscapedByReusingTheBlocksOfOthers) {
  std::vector<void*> others;
  for (int turn = 0; turn < 6; ++turn) std::ranges::copy(blocks_of_another(64), std::back_inserter(others));
  std::size_t own = 0;
  for (void* const block : others) {
    spaces_chunk_free(block);
    if (spaces_chunk_alloc(chunk, 64, 0) == nullptr) break;
    ++own;
  }
  EXPECT_EQ(own, kQuota / 64);
}

TEST_F(Quota, IsNotEscapedByClosingAndOpeningAgain) {
  EXPECT_TRUE(Child([&] {
                EXPECT_EQ(fill(chunk, 1024).size(), kQuota / 1024);
                spaces_chunk_destroy(chunk);
                EXPECT_THAT(fill(spaces_chunk_open(chunk.name(), nullptr), 1024), testing::IsEmpty());
                EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_QUOTA));
              }).succeeded());
}

TEST_F(Quota, IsNotEscapedByResizingOrByFixedAndAlignedBlocks) {
  void* const block = spaces_chunk_alloc(chunk, 2 * kMiB, 0);
  EXPECT_EQ(spaces_chunk_realloc(block, 2 * kQuota, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_QUOTA));
  ASSERT_TRUE(spaces_chunk_set_block_size(chunk, 64));
  while (spaces_chunk_alloc_fixed(chunk) != nullptr &&
         spaces_chunk_alloc_aligned_offset(chunk, 40, 64, 8, 0) != nullptr) {
  }
  EXPECT_NEAR(static_cast<double>(chunk.stats().liveBytes), kQuota, 128);
}

TEST_F(Quota, HoldsForThreadsThatAllocateAndFreeAtRandom) {
  constexpr unsigned kThreads = 4;
  constexpr std::size_t kLargest = 16 * kKiB;
  std::vector<std::jthread> threads;
  threads.reserve(kThreads);
  for (unsigned seed = 0; seed < kThreads; ++seed) {
    threads.emplace_back([&, seed] {
      std::mt19937 random(seed);
      std::vector<void*> blocks;
      for (int refusals = 0; refusals < 200;) {
        void* const block = spaces_chunk_alloc(chunk, 1 + random() % (kLargest >> random() % 10), 0);
        block != nullptr ? blocks.push_back(block) : void(++refusals);
        if (blocks.empty() || random() % 3 != 0) continue;
        std::swap(blocks[random() % blocks.size()], blocks.back());
        spaces_chunk_free(blocks.back());
        blocks.pop_back();
      }
    });
  }
  threads.clear();
  EXPECT_NEAR(static_cast<double>(chunk.stats().liveBytes), kQuota, 2 * kThreads * kLargest);
}

TEST_F(Quota, CountsBlocksThatOtherThreadsAreStillWaitingFor) {
  lease(chunk, 64);
  base::Fault fault;
  const region::AdminHandle admin =
      region::AdminHandle::attach(region::find_chunk(chunk.segment(), fault).value(), fault).value();
  std::atomic<int> refused = 0;
  std::array<std::jthread, 3> threads;
  const region::PageLock guard(admin.mapping());
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] { refused += spaces_chunk_alloc(chunk, kQuota / 4 * 3, 0) == nullptr ? 1 : 0; });
  }
  EXPECT_TRUE(eventually([&] { return refused == 2; }));
}

TEST(QuotaOfZero, UpgradesNothing) {
  const TestChunk chunk;
  EXPECT_EQ(spaces_chunk_set_quota(chunk, 0), 0);
  EXPECT_EQ(chunk.tables().header().identity.version, region::kFirstFormat);
}

TEST(QuotaElsewhere, WorksInAnAreaAndIsRefusedForAPrivateChunk) {
  std::vector<std::byte> memory(256 * kKiB);
  SpacesChunk area = spaces_chunk_create_area(memory.data(), memory.size(), 0);
  ASSERT_EQ(spaces_chunk_set_quota(area, 64 * kKiB), 0);
  EXPECT_EQ(fill(area, 256).size(), 256);
  spaces_chunk_destroy(area);
  SpacesChunk own = spaces_chunk_create(0);
  EXPECT_EQ(spaces_chunk_set_quota(own, kMiB), SPACES_ERROR_RET);
  EXPECT_TRUE(failed_with(SPACES_ERR_UNSUPPORTED));
  spaces_chunk_destroy(own);
}

}  // namespace
}  // namespace spaces::test
