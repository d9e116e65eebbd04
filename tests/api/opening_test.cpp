#include <sys/shm.h>

#include <thread>

#include "api/blocks.hpp"

namespace spaces::test {
namespace {

shmid_ds segment_with_key(int key) {
  shmid_ds status{};
  EXPECT_EQ(shmctl(shmget(key, 0, 0), IPC_STAT, &status), 0);
  return status;
}

bool key_exists(int key) { return shmget(key, 0, 0) >= 0; }

SpacesChunk open_with(const std::string& name, SpacesOpenOptions options) {
  options.structSize = sizeof options;
  return spaces_chunk_open(name.c_str(), &options);
}

TEST(CreateShared, MakesAPrivateSegmentOfAtLeastAMebibyte) {
  for (const std::size_t size : {std::size_t{0}, 4 * kKiB, kMiB, 3 * kMiB + 1}) {
    const int key = unique_key();
    SpacesChunk chunk = spaces_chunk_create_shared(as_name(key), size, 0);
    ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
    EXPECT_EQ(segment_with_key(key).shm_segsz, std::max(size, kMiB));
    EXPECT_EQ(segment_with_key(key).shm_perm.mode & 0777, 0600);
    EXPECT_TRUE(is_whole(chunk, 0));
    EXPECT_TRUE(spaces_chunk_destroy(chunk));
    EXPECT_FALSE(key_exists(key));
  }
}

TEST(CreateShared, RefusesAKeyThatExistsAndLeavesItsDataAlone) {
  const TestChunk chunk;
  const char* const block = filled_block(chunk, 100, 'k');
  EXPECT_EQ(spaces_chunk_create_shared(as_name(spaces_key(chunk.name())), kMiB, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXISTS, "exists"));
  EXPECT_TRUE(holds_only(block, 100, 'k'));
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST(CreateShared, TakesANegativeKeyWrittenSignedOrUnsigned) {
  const int key = unique_key() | INT32_MIN;
  SpacesChunk chunk = spaces_chunk_create_shared(as_name(key), kMiB, 0);
  ASSERT_NE(chunk, nullptr);
  const std::uintptr_t as_unsigned = static_cast<std::uint32_t>(key);
  EXPECT_EQ(spaces_chunk_attach_shared(nullptr, reinterpret_cast<const char*>(as_unsigned)), chunk);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
}

TEST(AttachShared, CountsAttachesOfOneHandle) {
  const int key = unique_key();
  SpacesChunk chunk = spaces_chunk_create_shared(as_name(key), kMiB, 0);
  EXPECT_EQ(spaces_chunk_attach_shared(nullptr, as_name(key)), chunk);
  EXPECT_EQ(spaces_chunk_attach_shared(chunk, nullptr), chunk);
  for (int attaches = 3; attaches > 0; --attaches) {
    EXPECT_NE(new_block(chunk, 8), nullptr);
    EXPECT_TRUE(spaces_chunk_destroy(chunk));
  }
  EXPECT_FALSE(key_exists(key));
}

TEST(Destroy, LeavesTheChunkToItsLastClientWhoeverCreatedIt) {
  const int key = unique_key();
  const Shared<std::atomic<int>> step;
  Child creator([&] {
    SpacesChunk own = spaces_chunk_create_shared(as_name(key), kMiB, 0);
    ASSERT_TRUE(spaces_chunk_set_root(own, "left", nullptr, filled_block(own, 64, 'c')));
    *step = 1;
    ASSERT_TRUE(eventually([&] { return *step == 2; }));
    EXPECT_TRUE(spaces_chunk_destroy(own));
  });
  ASSERT_TRUE(eventually([&] { return *step == 1; }));
  SpacesChunk chunk = spaces_chunk_attach_shared(nullptr, as_name(key));
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  *step = 2;
  ASSERT_TRUE(creator.succeeded());

  EXPECT_TRUE(key_exists(key));
  EXPECT_TRUE(holds_only(static_cast<char*>(spaces_chunk_get_root(chunk, "left")), 64, 'c'));
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_FALSE(key_exists(key));
}

TEST(Open, AppliesItsOptionsOnlyToAChunkThatItCreates) {
  const std::string name = unique_name();
  SpacesChunk chunk = open_with(name, {.size = 8 * kMiB, .ceiling = 2 * kMiB, .mode = 0640});
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_EQ(open_with(name, {.size = 32 * kMiB, .ceiling = 4 * kMiB, .mode = 0666}), chunk);
  const shmid_ds segment = segment_with_key(spaces_key(name.c_str()));
  EXPECT_EQ(segment.shm_segsz, 8 * kMiB);
  EXPECT_EQ(segment.shm_perm.mode & 0777, 0640);
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 0), 2 * kMiB);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
}

TEST(Open, TakesAnyNameWithinTheRules) {
  const std::string stem = unique_name();
  for (const std::string& name : {stem + " \"\n\xff", stem + "größe", stem + std::string(63 - stem.size(), 'n')}) {
    SpacesChunk chunk = open_with(name, {.size = kMiB});
    ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
    EXPECT_EQ(spaces_chunk_attach_shared(nullptr, as_name(spaces_key(name.c_str()))), chunk);
    EXPECT_TRUE(spaces_chunk_destroy(chunk));
    EXPECT_TRUE(spaces_chunk_destroy(chunk));
  }
}

TEST(Open, ReadsNoFieldBeyondStructSize) {
  const SpacesOpenOptions older{
      .structSize = offsetof(SpacesOpenOptions, ceiling), .size = kMiB, .ceiling = 1, .flags = ~0U};
  SpacesChunk chunk = spaces_chunk_open(unique_name().c_str(), &older);
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 0), 0);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
}

TEST(Open, WaitsForALateCreator) {
  const std::string name = unique_name();
  Child creator([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(30));
    EXPECT_NE(open_with(name, {.size = kMiB}), nullptr);
  });
  SpacesChunk chunk = open_with(name, {.waitMs = 60'000});
  EXPECT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_TRUE(creator.succeeded());
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
}

TEST(Open, GivesUpOnlyAfterWaitMs) {
  const auto started = std::chrono::steady_clock::now();
  EXPECT_EQ(open_with(unique_name(), {.waitMs = 40}), nullptr);
  EXPECT_GE(std::chrono::steady_clock::now() - started, std::chrono::milliseconds(40));
  EXPECT_EQ(spaces_last_error(), SPACES_ERR_NOT_FOUND);
}

TEST(Persist, KeepsDataWithNobodyAttachedUntilRemoved) {
  const std::string name = unique_name();
  SpacesChunk chunk = open_with(name, {.size = kMiB, .flags = SPACES_CHUNK_PERSIST});
  char* const block = filled_block(chunk, 64, 'p');
  ASSERT_TRUE(spaces_chunk_destroy(chunk));

  chunk = spaces_chunk_open(name.c_str(), nullptr);
  ASSERT_NE(chunk, nullptr);
  EXPECT_TRUE(holds_only(block, 64, 'p'));
  EXPECT_FALSE(spaces_chunk_remove(name.c_str()));
  EXPECT_TRUE(failed_with(SPACES_ERR_BUSY, std::to_string(getpid())));

  ASSERT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_TRUE(spaces_chunk_remove(name.c_str())) << spaces_last_error_message();
  EXPECT_FALSE(key_exists(spaces_key(name.c_str())));
  EXPECT_FALSE(spaces_chunk_remove(name.c_str()));
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FOUND, name));
}

}  // namespace
}  // namespace spaces::test
