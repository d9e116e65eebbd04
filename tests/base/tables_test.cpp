// The process's tables: of handles, of addresses and of threads.
#include <gtest/gtest.h>

#include <atomic>
#include <deque>
#include <set>
#include <thread>

#include "base/address_map.hpp"
#include "base/handles.hpp"
#include "base/per_thread.hpp"
#include "support/test_chunk.hpp"

namespace spaces::base {
namespace {

using test::TestChunk;

TEST(Handles, AreNeverIssuedTwiceThoughTheirSlotsAre) {
  std::set<SpacesChunk> handles;
  std::set<std::size_t> slots;
  for (int i = 0; i < 20; ++i) {
    const TestChunk chunk(kMiB);
    for (SpacesChunk earlier : handles) ASSERT_EQ(Handles::resolve(earlier), nullptr);
    ASSERT_EQ(Handles::resolve(chunk)->handle(), static_cast<SpacesChunk>(chunk));
    handles.insert(chunk);
    slots.insert(Handles::slot_number(chunk));
  }
  EXPECT_EQ(slots.size(), 1);
}

TEST(AddressMap, FindsEachChunkToItsEdgesWhileTheMapGrowsAndShrinks) {
  const TestChunk lasting(kMiB);
  const std::jthread reader([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::yield()) {
      ASSERT_EQ(address_map::find(lasting.tables().page_start({})), Handles::resolve(lasting));
    }
  });
  std::deque<TestChunk> chunks;
  for (int i = 0; i < 200; ++i) chunks.emplace_back(kMiB);
  while (!chunks.empty()) {
    const std::span<std::byte> range = chunks.front().tables().bytes();
    const Chunk* const chunk = Handles::resolve(chunks.front());
    EXPECT_EQ(address_map::starting_at(range.data()), chunk);
    EXPECT_EQ(address_map::find(&range[1]), chunk);
    EXPECT_EQ(address_map::find(&range.back()), chunk);
    EXPECT_NE(address_map::find(range.data() - 1), chunk);
    EXPECT_NE(address_map::find(range.data() + range.size()), chunk);
    chunks.pop_front();
    EXPECT_EQ(address_map::find(&range[1]), nullptr);
    EXPECT_EQ(address_map::starting_at(range.data()), nullptr);
  }
}

struct ExitCount {
  int exits = 0;

  void on_thread_exit() { ++exits; }
};

TEST(PerThread, AnEndedThreadsRecordGoesToTheNextThread) {
  const auto* const own = PerThread<ExitCount>::mine();
  std::set<const PerThread<ExitCount>::Record*> others;
  for (int i = 0; i < 10; ++i) std::jthread([&] { others.insert(PerThread<ExitCount>::mine()); }).join();
  ASSERT_EQ(others.size(), 1);
  EXPECT_NE((*others.begin())->number, own->number);
  EXPECT_EQ((*others.begin())->value.exits, 10);
  EXPECT_EQ(own->value.exits, 0);
}

}  // namespace
}  // namespace spaces::base
