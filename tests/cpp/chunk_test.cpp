#include <csignal>
#include <deque>
#include <ranges>
#include <set>

#include "cpp/cpp_chunk.hpp"

namespace spaces::test {
namespace {

static_assert(!std::is_copy_constructible_v<Chunk> && !std::is_copy_assignable_v<Chunk>);
static_assert(std::is_nothrow_move_constructible_v<Chunk> && std::is_nothrow_move_assignable_v<Chunk>);
static_assert(std::is_nothrow_copy_constructible_v<BadAlloc>);
static_assert(std::ranges::input_range<Blocks>);

using CppChunk = WithChunk;

TEST_F(CppChunk, DetachesOnceHoweverItIsMoved) {
  const std::string name = unique_name();
  Chunk first = Chunk::open_or_create(name, kMiB);
  Chunk second = std::move(first);
  EXPECT_FALSE(first);  // NOLINT(bugprone-use-after-move)
  Chunk& same = second;
  second = std::move(same);
  EXPECT_EQ(Chunk::open(name).handle(), second.handle());
  second = Chunk::attach_shared(spaces_key(owner.name()));
  EXPECT_EQ(second.handle(), chunk.handle());
  EXPECT_TRUE(throws([&] { Chunk::open(name); }, SPACES_ERR_NOT_FOUND, name));
}

TEST_F(CppChunk, PassesOnItsOptions) {
  const std::string name = unique_name();
  EXPECT_EQ(Chunk::open_or_create(name, 4 * kMiB, {.flags = SPACES_CHUNK_PERSIST, .ceiling = kMiB}).stats().size,
            4 * kMiB);
  {
    const Chunk again = Chunk::open(name);
    EXPECT_EQ(again.stats().ceiling, kMiB);
    EXPECT_TRUE(throws([&] { Chunk::remove(name); }, SPACES_ERR_BUSY, name));
  }
  EXPECT_TRUE(Chunk::remove(name));
  EXPECT_FALSE(Chunk::remove(name));

  const auto started = std::chrono::steady_clock::now();
  EXPECT_THROW(Chunk::open(name, {.wait = std::chrono::milliseconds(20)}), Error);
  EXPECT_GE(std::chrono::steady_clock::now() - started, std::chrono::milliseconds(20));
}

TEST_F(CppChunk, OpenGrowableLeavesRoomToRaiseTheCeiling) {
  Chunk growable = Chunk::open_growable(unique_name(), kMiB);
  EXPECT_EQ(growable.try_allocate(15 * kMiB), nullptr);
  EXPECT_EQ(growable.set_ceiling(16 * kMiB), kMiB);
  EXPECT_NE(growable.try_allocate(15 * kMiB), nullptr);
  EXPECT_TRUE(throws([] { Chunk::open_growable("any", 0); }, SPACES_ERR_BAD_ARGUMENT, "needs a ceiling"));
}

TEST_F(CppChunk, CreateOnlyLetsOneOfManyRacersCreate) {
  const std::string file = testing::TempDir() + unique_name();
  for (const auto& [name, flags] :
       {std::pair(unique_name(), SPACES_CHUNK_PERSIST), {file, SPACES_CHUNK_FILE_MAPPING}}) {
    const auto create = [name = name, flags = flags] { return Chunk::create_only(name, kMiB, {flags}); };
    const Shared<std::atomic<int>> refused;
    std::deque<Child> racers;
    for (int i = 0; i < 4; ++i)
      racers.emplace_back([&] { *refused += throws(create, SPACES_ERR_EXISTS, "exists") ? 1 : 0; });
    for (Child& racer : racers) EXPECT_TRUE(racer.succeeded());
    EXPECT_EQ(*refused, 3);
    {
      const Chunk attached = Chunk::open(name, {flags});
      EXPECT_EQ(attached.flags() & (flags | SPACES_CHUNK_CREATE_ONLY), flags);
      EXPECT_TRUE(throws(create, SPACES_ERR_EXISTS, "exists"));
      attached.check();
    }
    EXPECT_TRUE(name == file ? std::remove(name.c_str()) == 0 : Chunk::remove(name));
  }
  EXPECT_TRUE(throws([] { Chunk::open("any", {SPACES_CHUNK_CREATE_ONLY}); }, SPACES_ERR_BAD_ARGUMENT, "needs a size"));
  EXPECT_TRUE(throws([&] { Chunk::open("/tmp/any"); }, SPACES_ERR_BAD_ARGUMENT, "SPACES_CHUNK_FILE_MAPPING"));
}

TEST_F(CppChunk, AnEmptyOneThrows) {
  Chunk empty;
  EXPECT_TRUE(throws([&] { empty.shrink(); }, SPACES_ERR_BAD_HANDLE, "NULL"));
  EXPECT_TRUE(throws([&] { (void)empty.find<int>("name"); }, SPACES_ERR_BAD_HANDLE, "NULL"));
  EXPECT_TRUE(throws([&] { const string text(empty); }, SPACES_ERR_BAD_HANDLE, "NULL"));
}

TEST_F(CppChunk, ExceptionsCarryTheCodeAndTheCause) {
  EXPECT_TRUE(throws([&] { Chunk::create_shared(spaces_key(owner.name()), kMiB); }, SPACES_ERR_EXISTS, "exists"));
  EXPECT_TRUE(throws([] { Chunk::open(std::string("a\0b", 3)); }, SPACES_ERR_BAD_ARGUMENT, "NUL"));
  EXPECT_TRUE(throws([] { (void)Chunk().count(); }, SPACES_ERR_BAD_HANDLE, "NULL"));
  EXPECT_TRUE(throws([&] { (void)chunk.at(8); }, SPACES_ERR_BAD_ARGUMENT, "outside"));
  EXPECT_TRUE(throws([&] { (void)chunk.allocate_aligned(8, 3); }, SPACES_ERR_BAD_ARGUMENT, "power of two"));
  EXPECT_TRUE(throws<BadAlloc>([&] { (void)chunk.allocate(kGiB); }, SPACES_ERR_BLOCK_TOO_BIG, "never fit"));

  void* const block = chunk.allocate(64);
  EXPECT_EQ(chunk.at(chunk.offset(block)), block);
  Chunk::deallocate(block);
  EXPECT_TRUE(throws([&] { Chunk::deallocate(block); }, SPACES_ERR_DOUBLE_FREE, "already free"));

  EXPECT_EQ(chunk.set_ceiling(kMiB), 0);
  EXPECT_TRUE(throws<BadAlloc>([&] { (void)chunk.allocate(2 * kMiB); }, SPACES_ERR_EXCEEDED_CEILING, "1 MiB"));
  EXPECT_EQ(chunk.try_allocate(2 * kMiB), nullptr);
}

TEST_F(CppChunk, SilencesTheBuiltInHandlerForItsOwnCallsOnly) {
  spaces_set_error_handler(spaces_default_error_handler);
  testing::internal::CaptureStderr();
  mark_stderr_as_log();
  EXPECT_THROW((void)chunk.allocate(kGiB), std::bad_alloc);
  EXPECT_THROW(Chunk::open(unique_name()), Error);
  EXPECT_FALSE(spaces_chunk_unlock(chunk.handle()));
  EXPECT_THAT(testing::internal::GetCapturedStderr(), testing::MatchesRegex("spaces: spaces_chunk_unlock: [^\n]*\n"));
  spaces_set_error_handler(nullptr);
}

TEST_F(CppChunk, LetsTheUsersHandlerMakeRoomBeforeItThrows) {
  static void* evictable = nullptr;
  evictable = chunk.allocate(10 * kMiB);
  spaces_set_error_handler([](SpacesErrorInfo*) { return spaces_chunk_free(evictable); });
  EXPECT_NO_THROW(Chunk::deallocate(chunk.allocate(10 * kMiB)));
  spaces_set_error_handler(nullptr);
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(CppChunk, RangesOverLiveBlocksOnly) {
  EXPECT_EQ(chunk.blocks().begin(), chunk.blocks().end());
  std::set<void*> expected;
  for (std::size_t size = 1; size < 2 * kMiB; size *= 3) {
    expected.insert(chunk.allocate(size));
    Chunk::deallocate(chunk.allocate(size));
  }
  auto walker = chunk.blocks().begin();
  EXPECT_EQ((walker++)->data, *expected.begin());
  EXPECT_EQ(walker->data, *std::next(expected.begin()));
  for (const auto& [data, size] : chunk.blocks()) {
    EXPECT_EQ(size, spaces_chunk_ptr_size(data));
    EXPECT_EQ(expected.erase(data), 1);
  }
  EXPECT_THAT(expected, testing::IsEmpty());
}

TEST_F(CppChunk, MakesObjectsThatFreeThemselves) {
  struct alignas(256) Parcel {
    int number;
    string text;
  };
  unique_ptr<Parcel> parcel = chunk.make<Parcel>(7, string(long_text(1), chunk));
  EXPECT_EQ(reinterpret_cast<std::uintptr_t>(parcel.get()) % 256, 0);
  EXPECT_EQ(parcel->number, 7);
  EXPECT_EQ(chunk.count(), 2);
  parcel.reset();
  EXPECT_TRUE(is_whole(owner, 0));
}

TEST_F(CppChunk, LockTellsAgainIfAnExceptionCutsTheRecoveryShort) {
  const auto throw_under_the_lock = [&] {
    const Lock lock(chunk);
    throw std::bad_alloc();
  };
  EXPECT_THROW(throw_under_the_lock(), std::bad_alloc);
  EXPECT_FALSE(Lock(chunk).recovered());

  ASSERT_TRUE(Child([&] { spaces_chunk_lock(chunk.handle()); }).succeeded());
  EXPECT_THROW(throw_under_the_lock(), std::bad_alloc);
  EXPECT_TRUE(Lock(chunk).recovered());
  EXPECT_FALSE(Lock(chunk).recovered());
}

TEST_F(CppChunk, LockTellsOnceOfAHolderThatDied) {
  EXPECT_FALSE(Lock(chunk).recovered());
  Child([&] {
    const Lock lock(chunk);
    std::raise(SIGKILL);
  }).wait();
  EXPECT_TRUE(Lock(chunk).recovered());
  EXPECT_TRUE(Child([&] { EXPECT_FALSE(Lock(chunk).recovered()); }).succeeded());
}

}  // namespace
}  // namespace spaces::test
