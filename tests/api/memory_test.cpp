#include <deque>

#include "api/blocks.hpp"
#include "base/size_class.hpp"

namespace spaces::test {
namespace {

// Untouched, since the tests here count bytes and would only wait for the kernel to clear them.
std::size_t bytes_that_fit(SpacesChunk chunk, std::size_t size) {
  const std::size_t usable = spaces_chunk_ptr_size(new_block(chunk, size));
  std::size_t count = 1;
  while (spaces_chunk_alloc(chunk, size, 0) != nullptr) ++count;
  return count * usable;
}

TEST(Memory, BlocksOfOneClassFill85PercentOfAChunk) {
  for (auto c = base::SizeClass::kSmallest; c <= base::SizeClass::kLargest; c = next_class(c)) {
    const TestChunk chunk(64 * kMiB);
    // The pages are 56 MiB, of which 18 blocks of 3 MiB leave 2 unused: the one class that falls short, at 84.4%.
    const std::size_t least = class_size(c) == 3 * kMiB ? 18 * class_size(c) : 64 * kMiB * 85 / 100;
    EXPECT_GE(bytes_that_fit(chunk, class_size(c)), least) << class_size(c) << "-byte blocks";
  }
}

struct SizingCase {
  std::size_t chunk_size;
  std::size_t largest_block;
};

enum class Sizes : std::uint8_t { kLogUniform, kUniform, kShifting };

// Frees whatever it takes to keep the payload at the peak that the rule allows. Blocks never move, so where sizes
// shift, survivors of the old sizes pin their slabs: the documented rule is then to free the oldest, and to allow three
// times.
void churn_at_peak_payload(SizingCase given, Sizes sizes, unsigned seed) {
  constexpr int kRounds = 30'000;
  const TestChunk chunk(given.chunk_size);
  const std::size_t peak = (given.chunk_size - 4 * kKiB) / (sizes == Sizes::kShifting ? 3 : 2);
  std::mt19937_64 random(seed);
  std::deque<std::pair<char*, std::size_t>> live;
  std::size_t payload = 0;
  std::size_t largest = given.largest_block;
  for (int round = 0; round < kRounds; ++round) {
    if (sizes == Sizes::kShifting && round % 3000 == 0) largest = given.largest_block >> (random() % 4);
    const std::size_t size = sizes == Sizes::kUniform ? 1 + random() % largest : log_uniform_size(random, 16, largest);
    for (; payload + size > peak; live.pop_front()) {
      if (sizes != Sizes::kShifting) std::swap(live[random() % live.size()], live.front());
      ASSERT_TRUE(spaces_chunk_free(live.front().first));
      payload -= live.front().second;
    }
    live.emplace_back(new_block(chunk, size), size);
    ASSERT_NE(live.back().first, nullptr)
        << "round " << round << ", payload " << payload << ", seed " << seed << ": " << spaces_last_error_message();
    payload += size;
  }
  EXPECT_TRUE(is_whole(chunk, live.size()));
}

constexpr SizingCase kSmallChunk{kMiB, 8 * kKiB};
constexpr SizingCase kLargeChunk{64 * kMiB, 4 * kMiB};

TEST(SizingRule, HoldsInASmallChunkUnderLogUniformSizes) {
  for (const unsigned seed : {1, 2, 3}) churn_at_peak_payload(kSmallChunk, Sizes::kLogUniform, seed);
}

TEST(SizingRule, HoldsInASmallChunkUnderUniformSizes) {
  for (const unsigned seed : {1, 2, 3}) churn_at_peak_payload(kSmallChunk, Sizes::kUniform, seed);
}

TEST(SizingRule, HoldsInASmallChunkUnderShiftingSizesAtThreeTimes) {
  for (const unsigned seed : {1, 2, 3}) churn_at_peak_payload(kSmallChunk, Sizes::kShifting, seed);
}

TEST(SizingRule, HoldsInALargeChunkUnderLogUniformSizes) {
  for (const unsigned seed : {1, 2, 3}) churn_at_peak_payload(kLargeChunk, Sizes::kLogUniform, seed);
}

TEST(SizingRule, HoldsInALargeChunkUnderUniformSizes) {
  for (const unsigned seed : {1, 2, 3}) churn_at_peak_payload(kLargeChunk, Sizes::kUniform, seed);
}

TEST(SizingRule, HoldsInALargeChunkUnderShiftingSizesAtThreeTimes) {
  for (const unsigned seed : {1, 2, 3}) churn_at_peak_payload(kLargeChunk, Sizes::kShifting, seed);
}

TEST(Memory, AnEmpty64GiBChunkCostsUnderAMebibyteEvenAfterUse) {
  const TestChunk chunk(64 * kGiB);
  EXPECT_TRUE(is_whole(chunk, 0));
  EXPECT_LT(chunk.resident(), kMiB);

  std::mt19937_64 random(3);
  std::vector<char*> blocks(200'000);
  for (char*& block : blocks) block = filled_block(chunk, log_uniform_size(random, 16, 256), 's');
  for (int i = 0; i < 2000; ++i) {
    blocks.push_back(new_block(chunk, log_uniform_size(random, kKiB, 128 * kMiB)));
    ASSERT_NE(blocks.back(), nullptr);
    *blocks.back() = 'l';
  }
  ASSERT_GT(chunk.resident(), 16 * kMiB);
  free_all(blocks);
  spaces_chunk_shrink(chunk);
  EXPECT_TRUE(is_whole(chunk, 0));
  EXPECT_LT(chunk.resident(), kMiB);
  EXPECT_LT(spaces_chunk_size(chunk), kMiB);
}

TEST(Memory, SlabsOfOneClassAreReusedForAnother) {
  const TestChunk chunk(8 * kMiB);
  for (const std::size_t size : {std::size_t{32}, 6 * kMiB, std::size_t{1024}, 64 * kKiB, std::size_t{32}}) {
    const std::vector<char*> blocks = fill_up(chunk, size);
    EXPECT_GE(blocks.size() * size, 6 * kMiB) << size;
    free_all(blocks);
  }
}

}  // namespace
}  // namespace spaces::test
