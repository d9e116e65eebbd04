// This file is optimised, unlike other tests: the pointer exists for what the optimiser makes of it.
#include <map>
#include <random>

#include "cpp/cpp_chunk.hpp"
#include "spaces_boost.hpp"

namespace spaces::test {
namespace {

template <typename T>
using BoostsPointer = boost::interprocess::offset_ptr<T>;

template <typename VoidPointer>
using SmallMap = boost::container::map<int, int, std::less<>, basic_allocator<std::pair<const int, int>, VoidPointer>>;

static_assert(std::is_base_of_v<BoostsPointer<int>, offset_allocator<int>::pointer>);
static_assert(std::is_same_v<boost::intrusive::pointer_rebind<offset_ptr<void>, int>::type, offset_ptr<int>>);
static_assert(!std::is_convertible_v<offset_ptr<void>, offset_ptr<int>>);
static_assert(!std::is_constructible_v<offset_ptr<int>, offset_ptr<long>>);

TEST(OffsetPointer, KeepsNullThroughEveryCopyAndConversion) {
  const offset_ptr<int> null;
  const offset_ptr<const void> erased = null;
  const BoostsPointer<const int> boosts = offset_ptr<const int>(erased);
  int number = 0;
  offset_ptr<const int> assigned = &number;
  assigned = boosts;
  EXPECT_EQ(assigned.get(), nullptr);
  const std::atomic<const int*> converts_to_a_pointer = &number;
  EXPECT_EQ((assigned = converts_to_a_pointer).get(), &number);
  assigned = {};
  EXPECT_TRUE(!assigned && assigned == nullptr && assigned == null && null + 0 == null);
}

TEST(OffsetPointer, StepsAndComparesAsAPlainPointerDoes) {
  int numbers[] = {10, 11, 12, 13};
  offset_ptr<int> at = numbers;
  EXPECT_EQ(*at++, 10);
  EXPECT_EQ(*++at, 12);
  EXPECT_EQ(*at--, 12);
  EXPECT_EQ(at[2], 13);
  EXPECT_EQ(*(at += 2), 13);
  EXPECT_EQ(*--(at -= 1), 11);
  EXPECT_EQ((2 + at) - (at - 1), 3);
  EXPECT_TRUE(at == numbers + 1 && at != numbers && at < at + 1 && at == BoostsPointer<int>(numbers + 1));
}

TEST(OffsetPointer, FindsABaseThatDoesNotStartItsObject) {
  struct First {
    int first = 1;
  };
  struct Second {
    int second = 2;
  };
  struct Both : First, Second {
  } both;
  const offset_ptr<Second> second = offset_ptr<Both>(&both);
  EXPECT_EQ(second->second, 2);
  EXPECT_EQ(offset_ptr<Both>(second).get(), &both);
  EXPECT_EQ(offset_ptr<Second>(offset_ptr<Both>()).get(), nullptr);
}

using OffsetContainers = WithChunk;

TEST_F(OffsetContainers, HaveTheBytesThatTheyHaveOnBoostsPointer) {
  auto& ours = *chunk.construct<SmallMap<offset_ptr<void>>>("map", chunk);
  for (int i = 0; i < 100; ++i) ours[i] = -i;
  ASSERT_TRUE(Child([&] {
                auto& boosts = *chunk.find<SmallMap<BoostsPointer<void>>>("map");
                for (int i = 0; i < 100; ++i) boosts[i + 100] = boosts.at(i);
              }).succeeded());
  EXPECT_EQ(std::distance(ours.begin(), ours.end()), 200);
  EXPECT_EQ(ours.at(199), -99);
}

// On the stack, where the optimiser knows most about the pointers themselves. Short strings point into their own
// object.
TEST_F(OffsetContainers, AgreeWithTheStandardOnesUnderRandomChanges) {
  std::mt19937 random(1);
  std::map<int, std::string> expected;
  {
    offset_map<int, offset_string> map(chunk);
    for (int step = 0; step < 20000; ++step) {
      const int key = static_cast<int>(random() % 200);
      const std::string text(random() % 30, static_cast<char>('a' + step % 26));
      if (random() % 3 == 0) {
        ASSERT_EQ(map.erase(key), expected.erase(key));
        continue;
      }
      offset_string local(text.c_str(), chunk);
      local += map[key];
      map[key].swap(local);
      expected[key].insert(0, text);
      if (step % 100 == 0) map = offset_map<int, offset_string>(map);
    }
    ASSERT_EQ(map.size(), expected.size());
    for (const auto& [key, text] : map) EXPECT_EQ(text.c_str(), expected.at(key));
  }
  EXPECT_TRUE(is_whole(owner, 0));
}

}  // namespace
}  // namespace spaces::test
