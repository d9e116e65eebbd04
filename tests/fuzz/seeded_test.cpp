// The fuzzers' targets on seeded inputs, for builds that have no libFuzzer.
#include <gtest/gtest.h>

#include <map>
#include <random>

#include "attach_to_ruin.hpp"
#include "ruin.hpp"

namespace spaces::test {
namespace {

StoredChunk seeded_ruin(unsigned seed) {
  std::mt19937 random(seed);
  std::vector<std::uint8_t> input(2 + random() % (seed % 4 == 0 ? 400 : 24));
  std::ranges::generate(input, random);
  return ruin(input);
}

TEST(RuinedChunk, IsRefusedOrFoundCorruptOrWorks) {
  std::map<Attached, int> outcomes;
  for (unsigned seed = 0; seed < 1500; ++seed) EXPECT_NO_THROW(++outcomes[attach_to(seeded_ruin(seed))]) << seed;
  for (const Attached outcome : {Attached::kRefused, Attached::kFoundCorrupt, Attached::kFoundSound}) {
    EXPECT_GT(outcomes[outcome], 100) << "the inputs no longer reach outcome " << static_cast<int>(outcome);
  }
}

}  // namespace
}  // namespace spaces::test
