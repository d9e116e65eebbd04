#include <deque>
#include <list>
#include <unordered_map>
#include <unordered_set>

#include "cpp/cpp_chunk.hpp"

namespace spaces::test {
namespace {

using Allocator = WithChunk;
using Shelves = map<string, vector<string>>;

static_assert(std::is_trivially_copyable_v<allocator<int>> && sizeof(allocator<int>) == sizeof(void*));
static_assert(!std::is_constructible_v<allocator<int>, Chunk>, "it would outlive the chunk");

TEST_F(Allocator, StoredInTheChunkServesAnotherProcess) {
  Shelves& shelves = *chunk.construct<Shelves>("shelves", chunk);
  shelves[string(long_text(0), chunk)].emplace_back(long_text(1));
  Child other([&] {
    reattach();
    Shelves& same = *chunk.find<Shelves>("shelves");
    for (int i = 2; i < 100; ++i) same.begin()->second.emplace_back(long_text(i));
    same.emplace(long_text(100), same.begin()->second);
  });
  ASSERT_TRUE(other.succeeded());

  ASSERT_EQ(shelves.size(), 2);
  const auto copied = shelves.find(std::string_view(long_text(100)));
  ASSERT_NE(copied, shelves.end());
  ASSERT_EQ(copied->second.size(), 99);
  EXPECT_EQ(std::string_view(copied->second.back()), long_text(99));
  EXPECT_EQ(spaces_chunk_ptr_check(owner, copied->second.back().data()), SPACES_PTR_OK);
  EXPECT_TRUE(chunk.destroy<Shelves>("shelves"));
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(Allocator, ServesTheOtherStandardContainers) {
  struct Bundle {
    explicit Bundle(const allocator<void>& memory) : queue(memory), list(memory), table(memory) {}

    std::deque<int, allocator<int>> queue;
    std::list<int, allocator<int>> list;
    std::unordered_map<int, int, std::hash<int>, std::equal_to<>, allocator<std::pair<const int, int>>> table;
  };
  Bundle& bundle = *chunk.construct<Bundle>("bundle", chunk);
  Child other([&] {
    reattach();
    for (int i = 0; i < 1000; ++i) {
      bundle.queue.push_front(i);
      bundle.list.push_back(i);
      bundle.table[i] = -i;
    }
  });
  ASSERT_TRUE(other.succeeded());
  EXPECT_TRUE(std::equal(bundle.queue.rbegin(), bundle.queue.rend(), bundle.list.begin(), bundle.list.end()));
  EXPECT_EQ(bundle.table.at(999), -999);
  chunk.destroy<Bundle>("bundle");
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(Allocator, KeepsAnAssignedContainerInItsOwnChunk) {
  const Chunk elsewhere = Chunk::open_or_create(unique_name(), kMiB);
  EXPECT_EQ(allocator<int>(chunk), allocator<char>(chunk));
  EXPECT_NE(allocator<int>(chunk), allocator<int>(elsewhere));
  vector<string> here(chunk);
  {
    vector<string> there(elsewhere);
    there.emplace_back(long_text(1));
    here = std::move(there);
  }
  EXPECT_EQ(std::string_view(here.at(0)), long_text(1));
  EXPECT_EQ(chunk.count(), 2);
  EXPECT_EQ(elsewhere.count(), 0);
}

TEST_F(Allocator, FindsAStringKeyByAStringOfAnyType) {
  const std::string text = long_text(1);
  const string key(text, chunk);
  map<string, int> sorted({{key, 1}, {string(long_text(2), chunk), 2}}, chunk);
  EXPECT_EQ(sorted.find(text)->second + sorted.find(text.c_str())->second + sorted.find(std::string_view(text))->second,
            3);
  EXPECT_EQ(sorted.count(long_text(0)), 0);
  std::unordered_set<string, std::hash<string>, std::equal_to<>, scoped_allocator<string>> hashed(chunk);
  hashed.insert(key);
  EXPECT_EQ(hashed.count(key), 1);
}

TEST_F(Allocator, AlignsAsTheTypeAsks) {
  struct alignas(4096) Page {};
  const auto skew = chunk.make<char>();
  const vector<Page> pages(3, chunk);
  EXPECT_EQ(reinterpret_cast<std::uintptr_t>(pages.data()) % 4096, 0);
}

TEST_F(Allocator, ThrowsBadAllocAndLeavesTheContainerAsItWas) {
  chunk.set_ceiling(kMiB);
  vector<int> numbers(10, 1, chunk);
  EXPECT_TRUE(throws<BadAlloc>([&] { numbers.resize(kMiB); }, SPACES_ERR_EXCEEDED_CEILING, owner.name()));
  EXPECT_THAT(numbers, testing::AllOf(testing::SizeIs(10), testing::Each(1)));
  EXPECT_THROW((void)allocator<int>(chunk).allocate(SIZE_MAX / 4 + 2), std::bad_array_new_length);
}

TEST_F(Allocator, ThatOutlivedItsChunkThrows) {
  Chunk brief = Chunk::open_or_create(unique_name(), kMiB);
  allocator<int> orphan(brief);
  brief = Chunk();
  EXPECT_TRUE(throws([&] { (void)orphan.allocate(1); }, SPACES_ERR_BAD_HANDLE, "destroyed"));
}

}  // namespace
}  // namespace spaces::test
