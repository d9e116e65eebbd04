#include <boost/circular_buffer.hpp>
#include <boost/container/flat_map.hpp>
#include <boost/container/stable_vector.hpp>
#include <boost/interprocess/containers/deque.hpp>
#include <boost/interprocess/containers/list.hpp>
#include <boost/interprocess/containers/set.hpp>
#include <boost/interprocess/containers/slist.hpp>
#include <boost/interprocess/containers/string.hpp>
#include <boost/interprocess/containers/vector.hpp>
#include <boost/multi_index/hashed_index.hpp>
#include <boost/multi_index/identity.hpp>
#include <boost/multi_index/ordered_index.hpp>
#include <boost/multi_index_container.hpp>
#include <boost/unordered_map.hpp>
#include <numeric>

#include "cpp/cpp_chunk.hpp"
#include "spaces_boost.hpp"

namespace spaces::test {
namespace {

namespace ipc = boost::interprocess;

class OffsetAllocator : public WithChunk {
 protected:
  OffsetAllocator() : WithChunk(SPACES_CHUNK_RELOCATABLE) {}

  // In a process where the chunk lies at another address, and where its usual one faults.
  bool run_relocated(const std::function<void()>& body) {
    return Child([&] {
             void* const usual = spaces_chunk_base(owner);
             reattach([&] {
               EXPECT_EQ(mmap(usual, 16 * kMiB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0),
                         usual);
             });
             ASSERT_NE(spaces_chunk_base(chunk.handle()), usual);
             body();
           })
        .succeeded();
  }
};

TEST_F(OffsetAllocator, NestedContainersWorkWhereverTheChunkIsMapped) {
  using Tree = offset_map<offset_string, offset_map<int, offset_vector<offset_string>>>;
  const offset_string key(long_text(0).c_str(), chunk);
  Tree& tree = *chunk.construct<Tree>("tree", chunk);
  tree[key][1].emplace_back(long_text(1).c_str());
  ASSERT_TRUE(run_relocated([&] {
    auto& branches = chunk.find<Tree>("tree")->begin()->second;
    EXPECT_EQ(branches.at(1).at(0).c_str(), long_text(1));
    for (int i = 2; i < 200; ++i) branches[i % 5].emplace_back(long_text(i).c_str());
    branches.erase(1);
  }));

  ASSERT_EQ(tree.at(key).size(), 4);
  EXPECT_EQ(tree.count(long_text(0)) + tree.count(long_text(0).c_str()) + tree.count(long_text(1)), 2);
  EXPECT_EQ(tree.at(key).at(4).size(), 40);
  EXPECT_EQ(tree.at(key).at(4).back().c_str(), long_text(199));
  ASSERT_TRUE(run_relocated([&] { EXPECT_TRUE(chunk.destroy<Tree>("tree")); }));
  EXPECT_TRUE(is_whole(owner, 1)) << "only the key is left";
}

TEST_F(OffsetAllocator, IsTheOnlyOneForAChunkThatMayMove) {
  EXPECT_TRUE(
      throws([&] { chunk.construct<vector<int>>("plain", chunk); }, SPACES_ERR_UNSUPPORTED, "offset_allocator"));
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(OffsetAllocator, TakesThePlaceOfBoostsInItsOwnContainers) {
  using Text = ipc::basic_string<char, std::char_traits<char>, offset_allocator<char>>;
  struct Bundle {
    explicit Bundle(const offset_allocator<void>& memory) : texts(memory), queue(memory), list(memory), table(memory) {}

    ipc::vector<Text, offset_allocator<Text>> texts;
    ipc::deque<int, offset_allocator<int>> queue;
    ipc::list<int, offset_allocator<int>> list;
    boost::container::flat_map<int, int, std::less<>, offset_allocator<std::pair<int, int>>> table;
  };
  const Bundle& bundle = *chunk.construct<Bundle>("bundle", chunk);
  ASSERT_TRUE(run_relocated([&] {
    Bundle& same = *chunk.find<Bundle>("bundle");
    for (int i = 0; i < 500; ++i) {
      same.texts.push_back(Text(long_text(i).c_str(), same.texts.get_allocator()));
      same.queue.push_front(i);
      same.list.push_back(i);
      same.table[i] = -i;
    }
  }));
  EXPECT_EQ(bundle.texts.at(499).c_str(), long_text(499));
  EXPECT_TRUE(std::equal(bundle.queue.rbegin(), bundle.queue.rend(), bundle.list.begin(), bundle.list.end()));
  EXPECT_EQ(bundle.table.at(499), -499);
  chunk.destroy<Bundle>("bundle");
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(OffsetAllocator, ServesTheOtherContainersThatPeopleKeepInSharedMemory) {
  namespace index = boost::multi_index;
  using Indexes =
      index::indexed_by<index::ordered_unique<index::identity<int>>, index::hashed_unique<index::identity<int>>>;
  struct Bundle {
    explicit Bundle(const offset_allocator<void>& memory)
        : set(memory), list(memory), stable(memory), ring(100, memory), hashed(memory), indexed(memory) {}

    ipc::set<int, std::less<>, offset_allocator<int>> set;
    ipc::slist<int, offset_allocator<int>> list;
    boost::container::stable_vector<int, offset_allocator<int>> stable;
    boost::circular_buffer<int, offset_allocator<int>> ring;
    boost::unordered_map<int, int, boost::hash<int>, std::equal_to<>, offset_allocator<std::pair<const int, int>>>
        hashed;
    boost::multi_index_container<int, Indexes, offset_allocator<int>> indexed;
  };
  const Bundle& bundle = *chunk.construct<Bundle>("bundle", chunk);
  ASSERT_TRUE(run_relocated([&] {
    Bundle& same = *chunk.find<Bundle>("bundle");
    for (int i = 499; i >= 0; --i) {
      same.set.insert(i);
      same.list.push_front(i);
      same.stable.insert(same.stable.begin(), i);
      same.ring.push_front(i);
      same.hashed[i] = -i;
      same.indexed.insert(i);
    }
  }));

  std::vector<int> numbers(500);
  std::iota(numbers.begin(), numbers.end(), 0);
  const auto listed = [](const auto& container) { return std::vector<int>(container.begin(), container.end()); };
  EXPECT_EQ(listed(bundle.set), numbers);
  EXPECT_EQ(listed(bundle.list), numbers);
  EXPECT_EQ(listed(bundle.stable), numbers);
  EXPECT_EQ(listed(bundle.indexed), numbers);
  EXPECT_EQ(listed(bundle.ring), std::vector(numbers.begin(), numbers.begin() + 100));
  EXPECT_EQ(bundle.hashed.at(499), -499);
  EXPECT_EQ(bundle.indexed.get<1>().count(499), 1);
  chunk.destroy<Bundle>("bundle");
  EXPECT_TRUE(is_whole(owner, 0));
}

}  // namespace
}  // namespace spaces::test
