// A forked child keeps its chunks, and a fork never deadlocks.
#include <pthread.h>
#include <sys/wait.h>

#include <thread>

#include "guest/host.hpp"
#include "region/chunk/admin_handle.hpp"
#include "region/pages/page_lock.hpp"

namespace spaces::test {
namespace {

bool exists(const std::string& name) {
  base::Fault fault;
  return region::find_chunk(name, fault).has_value();
}

region::AdminHandle attach_admin(const std::string& name) {
  base::Fault fault;
  return region::AdminHandle::attach(region::find_chunk(name, fault).value(), fault).value();
}

class ForkedChildren : public testing::TestWithParam<int> {};

// With many, the header has no room for their pids.
INSTANTIATE_TEST_SUITE_P(FewAndMany, ForkedChildren, testing::Values(1, 30));

TEST_P(ForkedChildren, KeepTheChunkBeforeTheirFirstCallAndTheLastRemovesIt) {
  const std::string name = unique_name();
  SpacesChunk chunk = open_or_create(name);
  const Shared<std::atomic<int>> turn;
  std::vector<Child> children;
  for (int number = 1; number <= GetParam(); ++number) {
    children.emplace_back(
        [&] { EXPECT_TRUE(eventually([&] { return *turn == number; }) && spaces_chunk_destroy(chunk)); });
  }
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  for (Child& child : children) {
    EXPECT_FALSE(spaces_chunk_remove(name.c_str()));
    EXPECT_TRUE(failed_with(SPACES_ERR_BUSY));
    ++*turn;
    EXPECT_TRUE(child.succeeded());
  }
  EXPECT_FALSE(exists(name));
}

TEST_P(ForkedChildren, ThatEndedWithoutACallDoNotKeepTheDaemonsChunk) {
  const std::string name = unique_name();
  spaces_chunk_destroy(open_or_create(name, SPACES_CHUNK_PERSIST));
  std::optional<region::AdminHandle> kept;
  const Child daemon = sleeper([&] { kept.emplace(attach_admin(name)).register_as_daemon(); });
  SpacesChunk chunk = open_or_create(name);
  {
    std::vector<Child> children;
    children.reserve(static_cast<std::size_t>(GetParam()));
    for (int number = 0; number < GetParam(); ++number) children.push_back(sleeper([] {}));
  }
  spaces_chunk_destroy(chunk);
  EXPECT_TRUE(spaces_chunk_remove(name.c_str())) << spaces_last_error_message();
}

TEST(Fork, AChildThatHasCalledExecKeepsNothing) {
  const std::string name = unique_name();
  SpacesChunk chunk = open_or_create(name);
  const Child sleeping([] { execlp("sleep", "sleep", "600", nullptr); });
  const region::AdminHandle onlooker = attach_admin(name);
  ASSERT_TRUE(eventually([&] { return shm::segment_status(onlooker.segment())->mappings == 2; }));
  spaces_chunk_destroy(chunk);
  EXPECT_FALSE(exists(name));
}

TEST(Fork, AChildThatIsAboutToExecDoesNotLeaveTheChunkBehind) {
  int left_behind = 0;
  for (int round = 0; round < 10; ++round) {
    const std::string name = unique_name();
    SpacesChunk chunk = open_or_create(name);
    Child helper([] { execlp("true", "true", nullptr); });
    spaces_chunk_destroy(chunk);
    helper.wait();
    left_behind += spaces_chunk_remove(name.c_str());
  }
  EXPECT_LT(left_behind, 4) << "only a child that gets no processor for 100 ms may be missed";
}

// A library whose handlers were registered before ours, and so run after ours. It stops its thread for each fork.
class EarlierLibrary {
 public:
  static void start(SpacesChunk shared) {
    thread_ = new std::thread([shared] {
      while (!stop_) use_every_lock(shared);
      use_every_lock(shared);
    });
  }

  static void use_every_lock(SpacesChunk shared) {
    std::vector<std::byte> area(64 * kKiB);
    for (SpacesChunk chunk : {spaces_chunk_create(SPACES_CHUNK_SERIALIZE), spaces_chunk_attach_shared(shared, nullptr),
                              spaces_chunk_create_area(area.data(), area.size(), 0)}) {
      EXPECT_TRUE(spaces_chunk_free(spaces_chunk_alloc(chunk, 5000, 0)) && spaces_chunk_destroy(chunk));
    }
  }

  static void before_fork() {
    if (thread_ == nullptr) return;
    stop_ = true;
    thread_->join();
    delete std::exchange(thread_, nullptr);
    stop_ = false;
    use_private_chunk();
  }

  static void use_private_chunk() {
    if (is_active) spaces_chunk_destroy(spaces_chunk_create(SPACES_CHUNK_SERIALIZE));
  }

  // Starts the library's thread again, and waits until that has allocated.
  static void in_child_handler() {
    if (!restarts_thread) return use_private_chunk();
    std::atomic<bool> is_ready = false;
    std::thread([&is_ready] {
      spaces_free(spaces_malloc(48));
      is_ready = true;
      while (!may_allocate) std::this_thread::yield();
      its_block = spaces_malloc(48);
      sleep_until_killed();
    }).detach();
    while (!is_ready) std::this_thread::yield();
  }

  static inline bool is_active = false;
  static inline bool restarts_thread = false;
  static inline std::atomic<bool> may_allocate = false;
  static inline std::atomic<void*> its_block = nullptr;

 private:
  static inline std::thread* thread_ = nullptr;
  static inline std::atomic<bool> stop_ = false;
};

void register_earlier_library() {
  pthread_atfork(EarlierLibrary::before_fork, EarlierLibrary::use_private_chunk, EarlierLibrary::in_child_handler);
}
[[gnu::used, gnu::section(".preinit_array")]] void (*const kBeforeAnyConstructor)() = register_earlier_library;

TEST(Fork, AnEarlierHandlerMayJoinAThreadThatUsesTheLibrary) {
  const TestChunk chunk;
  EXPECT_TRUE(in_child([&] {
    EarlierLibrary::is_active = true;
    for (int round = 0; round < 10; ++round) {
      EarlierLibrary::start(chunk);
      EXPECT_TRUE(in_child([&] { EarlierLibrary::use_every_lock(chunk); }));
    }
  }));
}

TEST(Fork, AThreadThatAnEarlierChildHandlerStartsKeepsItsOwnHeap) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer, whose own handler must run first");
  EXPECT_TRUE(in_child([] {
    spaces_free(spaces_malloc(48));
    EarlierLibrary::restarts_thread = true;
    EXPECT_TRUE(in_child([] {
      std::thread([] {
        void* const cached = spaces_malloc(48);
        spaces_free(cached);
        EarlierLibrary::may_allocate = true;
        ASSERT_TRUE(eventually([] { return EarlierLibrary::its_block != nullptr; }));
        EXPECT_NE(EarlierLibrary::its_block, cached) << "two threads share one cache";
      }).join();
    }));
  }));
}

TEST(Fork, AChildFindsEveryLockFreeWhateverOtherThreadsWereDoing) {
  const TestChunk chunk;
  EXPECT_TRUE(in_child([&] {
    SpacesChunk busy = spaces_chunk_create(SPACES_CHUNK_SERIALIZE);
    const auto work = [&] {
      spaces_chunk_free(spaces_chunk_alloc(busy, 100 * kKiB, 0));
      spaces_chunk_destroy(spaces_chunk_attach_shared(chunk, nullptr));
    };
    work();
    const std::jthread worker([&](const std::stop_token& token) {
      while (!token.stop_requested()) work();
    });
    for (int round = 0; round < 200; ++round) {
      const pid_t child = fork();
      if (child == 0) {
        alarm(30);
        work();
        _exit(spaces_chunk_check(busy) != 0 ? 0 : 1);
      }
      int status = -1;
      waitpid(child, &status, 0);
      ASSERT_EQ(status, 0);
    }
  }));
}

TEST(Fork, AThreadThatWaitsForAStoppedClientHoldsUpNothingElse) {
  const std::string name = unique_name();
  const std::string second = unique_name();
  for (const std::string& each : {name, second}) spaces_chunk_destroy(open_or_create(each, SPACES_CHUNK_PERSIST));
  SpacesChunk to_close = open_or_create(second);
  std::array<std::optional<region::AdminHandle>, 2> kept;
  std::array<std::optional<region::PageLock>, 2> held;
  Child holder = sleeper([&] {
    held[0].emplace(kept[0].emplace(attach_admin(name)).mapping());
    held[1].emplace(kept[1].emplace(attach_admin(second)).mapping());
  });
  std::jthread attacher([&] { EXPECT_TRUE(spaces_chunk_destroy(open_or_create(name))); });
  std::jthread closer([&] { EXPECT_TRUE(spaces_chunk_destroy(to_close)); });
  std::this_thread::sleep_for(std::chrono::milliseconds(50));

  const pid_t child = fork();
  if (child == 0) _exit(0);
  waitpid(child, nullptr, 0);
  EXPECT_TRUE(spaces_chunk_destroy(open_or_create(unique_name())));

  holder.kill();
  attacher.join();
  closer.join();
  EXPECT_TRUE(spaces_chunk_remove(name.c_str()) && spaces_chunk_remove(second.c_str()));
}

TEST(Fork, ThreadsThatOpenAndCloseOneChunkAlwaysGetIt) {
  const std::string name = unique_name();
  const auto churn = [&] {
    for (int round = 0; round < 300; ++round) {
      SpacesChunk chunk = open_or_create(name);
      ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
      // A lock that a sibling thread holds for long must not look like a damaged one to a thread that is joining.
      spaces_chunk_lock(chunk);
      if (round % 20 == 0) std::this_thread::sleep_for(std::chrono::milliseconds(8));
      spaces_chunk_unlock(chunk);
      ASSERT_TRUE(exists(name) && spaces_chunk_free(lease(chunk)) && spaces_chunk_destroy(chunk));
    }
  };
  { const std::array threads{std::jthread(churn), std::jthread(churn), std::jthread(churn)}; }
  EXPECT_FALSE(exists(name));
}

}  // namespace
}  // namespace spaces::test
