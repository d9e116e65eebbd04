#include <atomic>
#include <latch>
#include <random>

#include "heap/process.hpp"
#include "support/stamp.hpp"

namespace spaces::test {
namespace {

constexpr unsigned kFreedAtExit = SPACES_THREAD_EXCLUSIVE_ON | SPACES_FREE_ON_THREAD_TERM;

// Threads that swap blocks through a table, so that most are freed by another thread than made them.
class Bazaar {
 public:
  void trade(std::uint64_t seed, int steps) {
    std::mt19937_64 random(seed);
    for (int step = 0; step < steps; ++step) {
      const std::size_t size = 64 + 8 * (random() % (std::size_t{1} << random() % (step % 64 == 0 ? 19 : 8)));
      auto* const header = static_cast<StampedBlock*>(spaces_malloc(size));
      *header = StampedBlock::stamp(header + 1, size - sizeof *header, random());
      settle(stalls_[random() % stalls_.size()].exchange(header));
    }
  }

  void close() {
    for (std::atomic<StampedBlock*>& stall : stalls_) settle(stall.exchange(nullptr));
  }

 private:
  static void settle(StampedBlock* header) {
    EXPECT_TRUE(header == nullptr || header->is_intact());
    spaces_free(header);
  }

  std::array<std::atomic<StampedBlock*>, 1000> stalls_{};
};

HEAP_TEST(Threads, ThatComeAndGoNeverShareOrLoseABlock) {
  set_option("release_delay", 2);
  Bazaar bazaar;
  {
    std::vector<std::jthread> lines;
    for (std::uint64_t line = 0; line < 4; ++line) {
      lines.emplace_back([&, line] {
        for (std::uint64_t turn = 0; turn < 10; ++turn) {
          on_another_thread([&] {
            if (turn % 3 == 2) spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_ON);
            bazaar.trade(100 * line + turn, 3000);
          });
          EXPECT_TRUE(spaces_chunk_check(spaces_init_default_chunk()));
          malloc_figures();
        }
      });
    }
  }
  bazaar.close();
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
}

HEAP_TEST(Threads, MemoryStaysFlatWhenOneOnlyAllocatesAndAnotherOnlyFrees) {
  constexpr int kRounds = 200;
  std::vector<char*> batch;
  std::atomic<int> turn = 0;
  std::jthread consumer([&] {
    for (int round = 0; round < kRounds; ++round) {
      turn.wait(2 * round);
      free_all(batch);
      ++turn;
      turn.notify_one();
    }
  });
  for (int round = 0; round < kRounds; ++round) {
    batch = filled_blocks(1000, 500);
    ++turn;
    turn.notify_one();
    turn.wait(2 * round + 1);
  }
  EXPECT_LT(heap_total(), 3 * kMiB);
}

HEAP_TEST(Threads, MemoryStaysFlatOverThousandsOfThem) {
  std::vector<char*> left;
  for (int i = 0; i < 2000; ++i) {
    on_another_thread([&] {
      free_all(filled_blocks(20, 1000));
      left.push_back(filled_block(64));
    });
  }
  EXPECT_LT(heap_total(), 2 * kMiB);
  EXPECT_TRUE(is_whole(spaces_default_chunk, left.size()));
}

HEAP_TEST(Threads, ABlockedOneDoesNotPinWhatOthersFreed) {
  std::vector<char*> blocks;
  std::latch made(1);
  std::latch done(1);
  const std::jthread owner([&] {
    blocks = filled_blocks(100'000, 320);
    made.count_down();
    done.wait();
  });
  made.wait();
  free_all(blocks);
  EXPECT_LT(spaces_chunk_size(spaces_default_chunk), kMiB);
  done.count_down();
}

HEAP_TEST(Threads, TheHolesInAnEndedOnesSpansAreFilledBeforeTheHeapGrows) {
  spaces_free(spaces_malloc(1));
  on_another_thread([] {
    const std::vector<char*> blocks = filled_blocks(40'000, 256);
    for (std::size_t i = 0; i < blocks.size(); i += 2) spaces_free(blocks[i]);
  });
  const std::size_t before = spaces_chunk_size(spaces_default_chunk);
  filled_blocks(20'000, 256);
  EXPECT_LE(spaces_chunk_size(spaces_default_chunk), before + 64 * kKiB);
}

HEAP_TEST(Threads, MayAllocateInEveryRoundOfTheirDestructors) {
  static pthread_key_t key;
  static int rounds;
  spaces_core_init();
  pthread_key_create(&key, [](void* block) {
    spaces_free(block);
    if (++rounds % 3 != 0) pthread_setspecific(key, filled_block(100));
  });
  for (int i = 0; i < 200; ++i) on_another_thread([] { pthread_setspecific(key, filled_block(100)); });
  EXPECT_EQ(rounds, 600);
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
  EXPECT_LT(spaces_chunk_size(spaces_default_chunk), 128 * kKiB);
}

HEAP_TEST(Fork, LeavesAChildAWholeHeapWhileOtherThreadsAllocate) {
  Bazaar bazaar;
  const SpacesChunk chunk = spaces_chunk_create(SPACES_CHUNK_SERIALIZE);
  std::latch started(3);
  std::vector<std::jthread> threads;
  for (std::uint64_t seed = 0; seed < 3; ++seed) {
    threads.emplace_back([&, seed](const std::stop_token& stop) {
      started.count_down();
      for (std::uint64_t round = 0; !stop.stop_requested(); ++round) {
        bazaar.trade(seed + 3 * round, 100);
        spaces_chunk_free(spaces_chunk_alloc(chunk, 100'000, 0));
      }
    });
  }
  started.wait();
  for (int i = 0; i < 20; ++i) {
    ASSERT_TRUE(Child([&] {
                  bazaar.trade(99, 1000);
                  bazaar.close();
                  EXPECT_NE(spaces_chunk_alloc(chunk, 10, 0), nullptr);
                  EXPECT_TRUE(spaces_chunk_check(chunk) && spaces_chunk_check(spaces_default_chunk));
                }).succeeded());
  }
}

HEAP_TEST(Exclusive, GivesTheThreadAChunkWhoseBlocksOutliveIt) {
  const SpacesChunk common = spaces_init_default_chunk();
  std::vector<char*> blocks;
  on_another_thread([&] {
    ASSERT_TRUE(spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_ON));
    blocks = filled_blocks(1000, 100);
    EXPECT_TRUE(is_whole(spaces_init_default_chunk(), 1000));
    EXPECT_TRUE(is_whole(common, 0));
  });
  EXPECT_TRUE(is_whole(common, 1000));
  EXPECT_EQ(blocks.back()[99], 0x5a);
  free_all(blocks);
  EXPECT_TRUE(is_whole(common, 0));
}

HEAP_TEST(Exclusive, FreesTheThreadsBlocksAtItsEndIfAsked) {
  for (int i = 0; i < 50; ++i) {
    on_another_thread([] {
      filled_block(10);  // from before, so it stays
      ASSERT_TRUE(spaces_default_chunk_thread_exclusive(kFreedAtExit));
      filled_blocks(1000, 1000);
      filled_block(2 * kMiB);
    });
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, 50));
  EXPECT_LT(heap_total(), 8 * kMiB);
}

HEAP_TEST(Exclusive, DoesNotTakeInABlockOfTheDefaultChunkThatItsThreadResizes) {
  for (const unsigned flags : {unsigned{SPACES_THREAD_EXCLUSIVE_ON}, kFreedAtExit}) {
    for (const std::size_t size : {std::size_t{10}, 2 * kKiB, 2 * kMiB}) {
      char* block = filled_block(100);
      on_another_thread([&] {
        ASSERT_TRUE(spaces_default_chunk_thread_exclusive(flags));
        void* const own = spaces_realloc(filled_block(100), size);
        block = static_cast<char*>(spaces_realloc(block, size));
        EXPECT_EQ(spaces_chunk_of(own), spaces_init_default_chunk());
        EXPECT_EQ(spaces_chunk_of(block), spaces_default_chunk);
        spaces_free(own);
      });
      ASSERT_TRUE(is_whole(spaces_default_chunk, 1));
      spaces_free(block);
    }
  }
}

HEAP_TEST(Exclusive, ItsBlocksMayBeFreedWhileItEnds) {
  for (int round = 0; round < 50; ++round) {
    std::vector<char*> blocks(300);
    std::latch made(1);
    const std::jthread owner([&] {
      spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_ON);
      for (char*& block : blocks) block = static_cast<char*>(spaces_memalign(8192, 1));
      made.count_down();
    });
    made.wait();
    free_all(blocks);
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
}

HEAP_TEST(Exclusive, KeepsTheBlocksIfItIsTurnedOff) {
  on_another_thread([] {
    ASSERT_TRUE(spaces_default_chunk_thread_exclusive(kFreedAtExit));
    filled_blocks(10, 100);
    ASSERT_TRUE(spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_OFF));
    EXPECT_EQ(spaces_init_default_chunk(), spaces_default_chunk);
  });
  EXPECT_TRUE(is_whole(spaces_default_chunk, 10));
  EXPECT_FALSE(spaces_default_chunk_thread_exclusive(SPACES_FREE_ON_THREAD_TERM));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "SPACES_THREAD_EXCLUSIVE_ON"));
}

}  // namespace
}  // namespace spaces::test
