#include <array>
#include <atomic>
#include <csignal>
#include <deque>
#include <thread>

#include "cpp/cpp_chunk.hpp"

namespace spaces::test {
namespace {

using NamedObject = WithChunk;

// Runs the test's code inside its constructor.
struct Staged {
  explicit Staged(const std::function<void()>& during) {
    during();
    maker = getpid();
  }

  pid_t maker = 0;
};

TEST_F(NamedObject, IsConstructedFoundAndDestroyed) {
  EXPECT_EQ(chunk.find<vector<int>>("numbers"), nullptr);
  vector<int>* const numbers = chunk.find_or_construct<vector<int>>("numbers", 3, 7, chunk);
  EXPECT_THAT(*numbers, testing::ElementsAre(7, 7, 7));
  EXPECT_EQ(chunk.find_or_construct<vector<int>>("numbers", chunk), numbers);
  EXPECT_EQ(chunk.find<const vector<int>>("numbers"), numbers);
  EXPECT_EQ(spaces_chunk_get_root(owner, "numbers"), numbers);
  EXPECT_TRUE(throws([&] { chunk.construct<int>("numbers"); }, SPACES_ERR_EXISTS, "numbers"));
  EXPECT_EQ(chunk.stats().leasedBlocks, 0);

  EXPECT_TRUE(chunk.destroy<vector<int>>("numbers"));
  EXPECT_FALSE(chunk.destroy<vector<int>>("numbers"));
  EXPECT_TRUE(is_whole(owner, 0));
  EXPECT_EQ(*chunk.construct<int>("numbers"), 0);
}

TEST_F(NamedObject, RefusesABadNameOrATypeThatCannotBeRight) {
  using Large = std::array<char, 100>;
  chunk.construct<int>("small", 1);
  EXPECT_TRUE(throws([&] { (void)chunk.find<Large>("small"); }, SPACES_ERR_INCOMPATIBLE, "another type"));
  EXPECT_TRUE(throws([&] { chunk.destroy<Large>("small"); }, SPACES_ERR_INCOMPATIBLE, "another type"));
  for (const std::string& name : {std::string(), std::string(64, 'n'), std::string("small\0er", 8)}) {
    EXPECT_TRUE(throws([&] { (void)chunk.find<int>(name); }, SPACES_ERR_BAD_ARGUMENT, "name"));
    EXPECT_TRUE(throws([&] { chunk.find_or_construct<int>(name); }, SPACES_ERR_BAD_ARGUMENT, "name"));
  }
  EXPECT_TRUE(throws([] { (void)Chunk().find<int>("small"); }, SPACES_ERR_BAD_HANDLE, "NULL"));
  EXPECT_TRUE(is_whole(owner, 1));
}

TEST_F(NamedObject, LeavesNothingWhenItsConstructorThrowsOrTheRootsAreFull) {
  EXPECT_THROW(chunk.find_or_construct<Staged>("staged", [] { throw std::range_error("no"); }), std::range_error);
  EXPECT_TRUE(Child([&] { EXPECT_EQ(chunk.find<Staged>("staged"), nullptr); }).succeeded());
  std::size_t made = 0;
  const auto fill_roots = [&] {
    for (;; ++made) chunk.construct<string>(std::to_string(made), long_text(0), chunk);
  };
  EXPECT_TRUE(throws(fill_roots, SPACES_ERR_LIMIT, "roots are taken"));
  EXPECT_TRUE(is_whole(owner, 2 * made));
}

TEST_F(NamedObject, MayConstructAnotherInItsConstructor) {
  chunk.construct<Staged>("outer", [&] { chunk.construct<int>("inner", 5); });
  EXPECT_EQ(*chunk.find<int>("inner"), 5);
}

TEST_F(NamedObject, IsConstructedOnceAndDestroyedOnceThoughProcessesRace) {
  constexpr int kRacers = 6;
  struct Counts {
    std::atomic<int> arrived, constructed, found, destroyed;
  };
  const Shared<Counts> counts;
  std::deque<Child> racers;
  for (int i = 0; i < kRacers; ++i) {
    racers.emplace_back([&] {
      ++counts->arrived;
      ASSERT_TRUE(eventually([&] { return counts->arrived == kRacers; }));
      const Staged* const staged = chunk.find_or_construct<Staged>("staged", [&] {
        ++counts->constructed;
        std::this_thread::sleep_for(std::chrono::milliseconds(20));
      });
      EXPECT_NE(staged->maker, 0);
      ++counts->found;
      ASSERT_TRUE(eventually([&] { return counts->found == kRacers; }));
      counts->destroyed += chunk.destroy<Staged>("staged") ? 1 : 0;
    });
  }
  for (Child& racer : racers) EXPECT_TRUE(racer.succeeded());
  EXPECT_EQ(counts->constructed, 1);
  EXPECT_EQ(counts->destroyed, 1);
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(NamedObject, IsConstructedByAWaiterWhenTheConstructorsProcessIsKilled) {
  const Shared<std::atomic<int>> arrived;
  Child victim([&] {
    chunk.find_or_construct<Staged>("staged", [&] {
      ++*arrived;
      sleep_until_killed();
    });
  });
  ASSERT_TRUE(eventually([&] { return *arrived == 1; }));
  Child waiter([&] {
    ++*arrived;
    chunk.find_or_construct<Staged>("staged", [] {});
  });
  ASSERT_TRUE(eventually([&] { return *arrived == 2; }));
  victim.kill();
  ASSERT_TRUE(waiter.succeeded());
  chunk.reap();
  EXPECT_EQ(chunk.find<Staged>("staged")->maker, waiter.pid());
  EXPECT_TRUE(is_whole(owner, 1));
}

TEST_F(NamedObject, ComesBackWhenTheDestructorsProcessIsKilled) {
  struct Fatal {
    ~Fatal() { std::raise(SIGKILL); }
  };
  chunk.construct<Fatal>("fatal");
  Child([&] { chunk.destroy<Fatal>("fatal"); }).wait();
  chunk.reap();
  EXPECT_EQ(chunk.find<Fatal>("fatal"), nullptr);
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(NamedObject, LeavesTheNewsOfADeadHolderToTheNextLock) {
  Child([&] {
    const Lock lock(chunk);
    std::raise(SIGKILL);
  }).wait();
  chunk.construct<int>("number");
  chunk.destroy<int>("number");
  EXPECT_TRUE(Lock(chunk).recovered());
  chunk.construct<int>("number");
  EXPECT_FALSE(Lock(chunk).recovered());
}

}  // namespace
}  // namespace spaces::test
