// A call that a thread has made before is served from its cache, and must keep every promise of the slow path.
#include <dlfcn.h>

#include <thread>

#include "region/chunk_checks.hpp"

namespace spaces::test {
namespace {

// Each takes a block and frees it, and tells of each call that has returned.
struct Idiom {
  const char* name;
  void (*run)(SpacesChunk chunk, SpacesChunk other, std::atomic<long>& calls);
};

void* counted(void* block, std::atomic<long>& calls) {
  ++calls;
  return block;
}

const Idiom kIdioms[] = {
    {"Plain", [](SpacesChunk chunk, SpacesChunk,
                 std::atomic<long>& calls) { spaces_chunk_free(counted(spaces_chunk_alloc(chunk, 64, 0), calls)); }},
    {"Aligned",
     [](SpacesChunk chunk, SpacesChunk, std::atomic<long>& calls) {
       spaces_chunk_free(counted(spaces_chunk_alloc_aligned(chunk, 64, 128, SPACES_FLAG_ZERO_INIT), calls));
     }},
    {"Fixed",
     [](SpacesChunk chunk, SpacesChunk, std::atomic<long>& calls) {
       spaces_chunk_free_fixed(counted(spaces_chunk_alloc_fixed(chunk), calls));
     }},
    {"HandedOver",
     [](SpacesChunk chunk, SpacesChunk, std::atomic<long>& calls) {
       void* const block = lease(chunk);
       spaces_chunk_publish(counted(block, calls));
       spaces_chunk_claim(counted(block, calls));
       spaces_chunk_free(counted(block, calls));
     }},
    {"BetweenCallsOnAnotherChunk",
     [](SpacesChunk chunk, SpacesChunk other, std::atomic<long>& calls) {
       void* const block = counted(spaces_chunk_alloc(chunk, 64, 0), calls);
       void* const elsewhere = spaces_chunk_alloc(other, 64, 0);
       spaces_chunk_free(block);
       spaces_chunk_free(elsewhere);
     }},
};

class EveryIdiom : public testing::TestWithParam<Idiom> {
 protected:
  EveryIdiom() { spaces_chunk_set_block_size(chunk, 48); }

  void run_once() {
    GetParam().run(chunk, other, *calls);
    ++*calls;
  }
  void run_for_ever() {
    for (;;) run_once();
  }
  void warm_up_under_the_lock() {
    run_once();
    spaces_chunk_lock(chunk);
    run_once();
    run_once();
  }

  // `prepare` ends before the lock is taken, and `work` starts afterwards.
  void expect_to_wait(const std::function<void()>& prepare, const std::function<void()>& work) {
    const Shared<std::atomic<int>> step;
    const Child worker([&] {
      prepare();
      for (*step = 1; *step != 2;) sched_yield();
      work();
    });
    ASSERT_TRUE(eventually([&] { return *step == 1; }));
    ASSERT_NE(spaces_chunk_lock(chunk), 0);
    const long before = *calls;
    *step = 2;
    usleep(10'000);
    EXPECT_EQ(*calls, before);
    ASSERT_TRUE(spaces_chunk_unlock(chunk));
    EXPECT_TRUE(eventually([&] { return *calls > before; }));
  }

  const TestChunk chunk;
  const TestChunk other;
  const Shared<std::atomic<long>> calls;
};

INSTANTIATE_TEST_SUITE_P(, EveryIdiom, testing::ValuesIn(kIdioms), [](const auto& info) { return info.param.name; });

TEST_P(EveryIdiom, StopsWithinOneCallOfAnotherProcessTakingTheLock) {
  const Child worker([&] { run_for_ever(); });
  for (int round = 0; round < 8; ++round) {
    const long unlocked_at = *calls;
    ASSERT_TRUE(eventually([&] { return *calls > unlocked_at + 100; }));
    ASSERT_EQ(spaces_chunk_lock(chunk), 1);
    const long locked_at = *calls;
    usleep(3'000);
    EXPECT_LE(*calls, locked_at + 1) << "only a call that had begun may finish";
    ASSERT_TRUE(spaces_chunk_unlock(chunk));
  }
}

TEST_P(EveryIdiom, WaitsForTheLockThoughItsThreadHeldItLast) {
  const auto hold_and_release = [&] {
    warm_up_under_the_lock();
    spaces_chunk_free(spaces_chunk_alloc(other, 64, 0));
    spaces_chunk_unlock(chunk);
  };
  expect_to_wait(hold_and_release, [&] { run_for_ever(); });
}

TEST_P(EveryIdiom, WaitsForTheLockThoughItsCachesAreThoseOfAThreadThatDiedHoldingIt) {
  const auto inherit = [&] {
    spaces_chunk_free(spaces_chunk_alloc(other, 64, 0));
    run_for_ever();
  };
  expect_to_wait([&] { std::thread([&] { warm_up_under_the_lock(); }).join(); }, [&] { std::thread(inherit).join(); });
}

TEST_P(EveryIdiom, WaitsInTheForkedChildOfTheLocksHolder) {
  warm_up_under_the_lock();
  const long before = *calls;
  const Child child([&] { run_for_ever(); });
  usleep(10'000);
  EXPECT_EQ(*calls, before);
  ASSERT_TRUE(spaces_chunk_unlock(chunk));
  EXPECT_TRUE(eventually([&] { return *calls > before; }));
}

TEST_P(EveryIdiom, LeavesBothChunksEmptyAndSound) {
  for (int i = 0; i < 300; ++i) run_once();
  for (const SpacesChunk each : {SpacesChunk{chunk}, SpacesChunk{other}}) {
    EXPECT_EQ(spaces_chunk_count(each), 0);
    EXPECT_TRUE(is_sound(each));
  }
}

using AnotherCopyOfTheLibrary = EveryIdiom;

// As a plug-in may have. It is not told of the unlock.
TEST_F(AnotherCopyOfTheLibrary, WaitsForTheLockThoughItServedItsLastHolder) {
  SpacesChunk again = nullptr;
  decltype(&spaces_chunk_alloc) allocate = nullptr;
  const auto use_under_the_lock = [&] {
    void* const library = dlopen(SHARED_LIBRARY, RTLD_NOW);
    const SpacesOpenOptions options{.structSize = sizeof options, .flags = SPACES_CHUNK_RELOCATABLE};
    again = reinterpret_cast<decltype(&spaces_chunk_open)>(dlsym(library, "spaces_chunk_open"))(chunk.name(), &options);
    allocate = reinterpret_cast<decltype(allocate)>(dlsym(library, "spaces_chunk_alloc"));
    allocate(again, 64, 0);
    spaces_chunk_lock(chunk);
    allocate(again, 64, 0);
    spaces_chunk_unlock(chunk);
  };
  expect_to_wait(use_under_the_lock, [&] { *calls += allocate(again, 64, 0) != nullptr ? 1 : 0; });
}

#ifndef __SANITIZE_ADDRESS__  // which trips over the stack that a cancelled thread leaves poisoned
TEST(FastPaths, ServeTheHeirOfAThreadThatWasCancelledWhileItsProcessJoined) {
  const TestChunk chunk(kMiB);
  const TestChunk other;
  const std::vector<void*> blocks = fill(chunk, 64);
  for (std::size_t i = 0; i < blocks.size(); ++i) {
    if (i % 20 != 0) spaces_chunk_free(blocks[i]);
  }
  ASSERT_EQ(spaces_chunk_alloc(chunk, 200 * kKiB, 0), nullptr);  // its sweep leaves the sparse slabs to nobody
  const auto cancelled_free = [](void* block) -> void* {
    pthread_cancel(pthread_self());
    spaces_chunk_free(block);
    return nullptr;
  };
  EXPECT_TRUE(Child([&] {
                spaces_chunk_alloc(other, 64, 0);
                pthread_t first{};
                pthread_create(&first, nullptr, cancelled_free, blocks[0]);
                pthread_join(first, nullptr);
                std::thread([&] {
                  spaces_chunk_alloc(other, 64, 0);
                  spaces_chunk_free(blocks[20]);
                  EXPECT_TRUE(is_live(spaces_chunk_alloc(chunk, 64, 0)));
                }).join();
              }).succeeded());
}
#endif

TEST(FastPaths, ZeroAllOfABlockThatWasJustFreed) {
  for (const unsigned flag : {0U, SPACES_FLAG_ZERO_INIT}) {
    const TestChunk chunk(64 * kMiB, flag == 0 ? SPACES_CHUNK_ZERO_INIT : 0);
    for (int i = 0; i < 3; ++i) {
      auto* const block = static_cast<char*>(spaces_chunk_alloc(chunk, 130, flag));
      const std::size_t size = spaces_chunk_ptr_size(block);
      EXPECT_EQ(std::string(block, size), std::string(size, '\0'));
      spaces_chunk_free(std::memset(block, 1, size));
    }
  }
}

TEST(FastPaths, KeepFixedAndVariableBlocksApart) {
  const TestChunk chunk;
  spaces_chunk_free(spaces_chunk_alloc(chunk, 48, 0));
  EXPECT_EQ(spaces_chunk_alloc_fixed(chunk), nullptr) << "it has no block size";
  spaces_chunk_set_block_size(chunk, 48);
  void* const fixed = spaces_chunk_alloc_fixed(chunk);
  EXPECT_FALSE(spaces_chunk_free_fixed(spaces_chunk_alloc(chunk, 48, 0)));
  EXPECT_FALSE(spaces_chunk_free(fixed));
  EXPECT_TRUE(spaces_chunk_free_fixed(fixed));
  EXPECT_FALSE(spaces_chunk_free_fixed(fixed));
  EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE));
}

TEST(FastPaths, LeaveAnotherProcessItsLeases) {
  const TestChunk chunk;
  const Shared<void*> theirs;
  const Child lease_holder = sleeper([&] { *theirs = lease(chunk); });
  for (int leases_before = 0; leases_before < 2; ++leases_before) {
    spaces_chunk_free(spaces_chunk_alloc(chunk, 64, leases_before != 0 ? SPACES_FLAG_LEASED : 0));
    EXPECT_FALSE(spaces_chunk_publish(*theirs));
    EXPECT_FALSE(spaces_chunk_claim(*theirs));
    EXPECT_TRUE(failed_with(SPACES_ERR_CONFLICT));
  }
}

// A process that has only had plain blocks must still be known as a lease holder, or its leases would remain after it
// detaches.
TEST(FastPaths, DoNotTakeAProcessesFirstLease) {
  for (const bool claims : {false, true}) {
    const TestChunk chunk;
    ASSERT_TRUE(Child([&] {
                  void* const plain = spaces_chunk_alloc(chunk, 64, 0);
                  if (!claims) spaces_chunk_free(plain);
                  EXPECT_TRUE(claims ? spaces_chunk_claim(plain) != 0 : lease(chunk) != nullptr);
                  spaces_chunk_destroy(chunk);
                }).succeeded());
    EXPECT_EQ(spaces_chunk_count(chunk), 0);
  }
}

TEST(FastPaths, CloseOnAnAreaThatIsForgottenWhileThisThreadHoldsItsLock) {
  EXPECT_TRUE(Child([] {
                std::vector<std::byte> memory(256 * kKiB);
                const SpacesChunk area = spaces_chunk_create_area(memory.data(), memory.size(), 0);
                spaces_chunk_lock(area);
                spaces_chunk_free(spaces_chunk_alloc(area, 64, 0));
                const SpacesChunk heir = spaces_chunk_create_area(memory.data(), memory.size(), 0);
                ASSERT_NE(heir, nullptr);
                EXPECT_EQ(spaces_chunk_alloc(area, 64, SPACES_FLAG_ZERO_INIT), nullptr);
                EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT));
              }).succeeded());
}

}  // namespace
}  // namespace spaces::test
