// The fuzzers' targets on seeded inputs, for builds that have no libFuzzer.
#include <gtest/gtest.h>

#include <map>
#include <random>
#include <set>
#include <sstream>

#include "attach_to_corrupt.hpp"
#include "corrupt_chunk.hpp"
#include "read_only_verbs.hpp"
#include "support/program.hpp"

namespace spaces::test {
namespace {

StoredChunk seeded_corruption(unsigned seed) {
  std::mt19937 random(seed);
  std::vector<std::uint8_t> input(2 + random() % (seed % 4 == 0 ? 400 : 24));
  std::ranges::generate(input, random);
  return corrupt_chunk(input);
}

TEST(CorruptChunk, IsRefusedOrFoundCorruptOrWorks) {
  std::map<Attached, int> outcomes;
  for (unsigned seed = 0; seed < 1500; ++seed) EXPECT_NO_THROW(++outcomes[attach_to(seeded_corruption(seed))]) << seed;
  for (const Attached outcome : {Attached::kRefused, Attached::kFoundCorrupt, Attached::kFoundValid}) {
    EXPECT_GT(outcomes[outcome], 100) << "the inputs no longer reach outcome " << static_cast<int>(outcome);
  }
}

// It wipes the bitmap of resident metadata and its counter, which hides a damaged page entry from the check.
TEST(CorruptChunk, WorksWhenItsDamageIsHiddenFromTheCheck) {
  std::vector<std::uint8_t> input{0x26, 0x60, 0x60, 0x60, 0x60};
  input.insert(input.end(), 54, 0x86);
  input.insert(input.end(), {0xe0, 0x60, 0x60, 0x60, 0x60});
  EXPECT_EQ(attach_to(corrupt_chunk(input)), Attached::kFoundValid);
}

bool would_steer_a_terminal(const std::string& text) {
  return std::ranges::any_of(text, [](unsigned char byte) { return byte < ' ' && byte != '\n'; });
}

TEST(CorruptChunk, GetsAnAnswerOrAnErrorFromEveryReadOnlyVerb) {
  int failures = 0;
  for (unsigned seed = 0; seed < 16; ++seed) {
    const CorruptChunkCopies shown(seeded_corruption(4 * seed));
    for (Words words : shown.read_only_commands(seed)) {
      SCOPED_TRACE(testing::Message() << "seed " << seed << ": " << testing::PrintToString(words));
      words.insert(words.begin(), SPACESCTL);
      const Outcome outcome = run_program(words);
      ASSERT_LE(outcome.status, 1) << outcome.err;
      // A sanitizer exits with 1 as well.
      EXPECT_TRUE(outcome.err.empty() || outcome.err.starts_with("spacesctl: ")) << outcome.err;
      EXPECT_TRUE(outcome.status == 0 || !outcome.err.empty() || !outcome.out.empty());
      EXPECT_FALSE(would_steer_a_terminal(outcome.out + outcome.err));
      failures += outcome.status;
    }
  }
  EXPECT_GT(failures, 0);
}

TEST(CorruptChunk, IsGivenToEveryReadOnlyVerb) {
  std::istringstream help(run_program({SPACESCTL, "--help"}).out);
  std::string line;
  while (std::getline(help, line) && !line.starts_with("Verbs that only look")) {
  }
  std::set<std::string> listed;
  while (std::getline(help, line) && !line.empty()) listed.insert(line.substr(2, line.find(' ', 2) - 2));
  std::set<std::string> shown;
  for (const Words& words : CorruptChunkCopies(corrupt_chunk({})).read_only_commands(0)) shown.insert(words.front());
  EXPECT_EQ(shown, listed);
}

}  // namespace
}  // namespace spaces::test
