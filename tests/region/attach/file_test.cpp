#include <gmock/gmock.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <atomic>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <list>

#include "support/child.hpp"
#include "support/needs.hpp"
#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

class FileChunk : public testing::Test {
 protected:
  FileChunk() : folder_(testing::TempDir() + "spaces-XXXXXX") {
    path_ = std::string(mkdtemp(folder_.data())) + "/chunk";
  }
  ~FileChunk() override { std::filesystem::remove_all(folder_); }

  [[nodiscard]] SpacesChunk open(std::size_t size = 0, unsigned flags = 0) const {
    const SpacesOpenOptions options{sizeof options, size, 0, SPACES_CHUNK_FILE_MAPPING | flags};
    return spaces_chunk_open(path_.c_str(), &options);
  }

  [[nodiscard]] std::size_t disk_use() const {
    struct stat status {};
    stat(path_.c_str(), &status);
    return static_cast<std::size_t>(status.st_blocks) * 512;
  }

  // A root that points to a block that points to some text.
  static void store_greeting(SpacesChunk chunk) {
    auto** outer = static_cast<char**>(spaces_chunk_alloc(chunk, sizeof(char*), 0));
    ASSERT_NE(outer, nullptr) << spaces_last_error_message();
    *outer = static_cast<char*>(spaces_chunk_alloc(chunk, 100, 0));
    std::memcpy(*outer, "hello", 6);
    ASSERT_TRUE(spaces_chunk_set_root(chunk, "greeting", nullptr, outer));
  }

  static void expect_only_greeting(SpacesChunk chunk) {
    ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
    auto** outer = static_cast<char**>(spaces_chunk_get_root(chunk, "greeting"));
    ASSERT_NE(outer, nullptr);
    EXPECT_STREQ(*outer, "hello");
    EXPECT_TRUE(is_whole(chunk, 2));
  }

  std::string folder_;
  std::string path_;
};

TEST_F(FileChunk, KeepsDataAndRootsOverAClose) {
  SpacesChunk chunk = open(8 * kMiB);
  store_greeting(chunk);
  EXPECT_EQ(open(), chunk);
  EXPECT_TRUE(spaces_chunk_destroy(chunk) && spaces_chunk_destroy(chunk));
  EXPECT_EQ(std::filesystem::file_size(path_), 8 * kMiB);
  EXPECT_LT(disk_use(), kMiB);

  chunk = open();
  expect_only_greeting(chunk);
  spaces_chunk_destroy(chunk);
}

// A copy taken while the holder lives has what a disk has after a reboot: lock words and pids that name live processes
// which have nothing to do with it.
TEST_F(FileChunk, RecoversFromTheLocksAndClientsOfAnotherBoot) {
  const Shared<std::atomic<bool>> ready;
  const Child holder([&] {
    SpacesChunk chunk = open(8 * kMiB);
    store_greeting(chunk);
    spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED);
    spaces_chunk_lock(chunk);
    static_cast<region::Header*>(spaces_chunk_base(chunk))->mutex.lock();
    *ready = true;
    sleep_until_killed();
  });
  ASSERT_TRUE(eventually([&] { return ready->load(); }));
  std::filesystem::copy_file(path_, path_ + ".copy");
  path_ += ".copy";

  SpacesChunk chunk = open();
  expect_only_greeting(chunk);
  EXPECT_EQ(spaces_chunk_lock(chunk), SPACES_LOCK_RECOVERED);
  spaces_chunk_destroy(chunk);
}

TEST_F(FileChunk, KeepsALiveClientsLeasesAndFreesAKilledOnes) {
  const Shared<std::atomic<bool>> ready;
  Child client([&] {
    SpacesChunk chunk = open(8 * kMiB);
    store_greeting(chunk);
    spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED);
    *ready = true;
    sleep_until_killed();
  });
  ASSERT_TRUE(eventually([&] { return ready->load(); }));
  SpacesChunk chunk = open();
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  client.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
  expect_only_greeting(chunk);
  spaces_chunk_destroy(chunk);
}

TEST_F(FileChunk, IsMadeOnceByRacingCreators) {
  std::list<Child> creators;
  for (int i = 0; i < 8; ++i) creators.emplace_back([&] { EXPECT_NE(spaces_chunk_alloc(open(kMiB), 64, 0), nullptr); });
  for (Child& creator : creators) EXPECT_TRUE(creator.succeeded());
  SpacesChunk chunk = open();
  EXPECT_TRUE(is_whole(chunk, creators.size()));
  spaces_chunk_destroy(chunk);
}

TEST_F(FileChunk, NeverOverwritesAnotherKindOfFile) {
  EXPECT_EQ(open(), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FOUND, "No such file"));
  std::ofstream(path_) << "my thesis";
  EXPECT_EQ(open(kMiB), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, "not a Spaces chunk"));
  EXPECT_EQ(std::filesystem::file_size(path_), 9);
}

TEST_F(FileChunk, RefusesOneThatWasCutShort) {
  spaces_chunk_destroy(open(8 * kMiB));
  std::filesystem::resize_file(path_, 2 * kMiB);
  EXPECT_EQ(open(), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_CORRUPT, "real size"));
}

TEST_F(FileChunk, ShrinkGivesDiskBack) {
  SpacesChunk chunk = open(64 * kMiB);
  std::vector<void*> blocks(100);
  for (void*& block : blocks) block = spaces_chunk_alloc(chunk, 100 * kKiB, 0);
  EXPECT_GT(disk_use(), 9 * kMiB);
  for (void* block : blocks) spaces_chunk_free(block);
  EXPECT_GT(spaces_chunk_shrink(chunk), 9 * kMiB);
  EXPECT_LT(disk_use(), kMiB);
  spaces_chunk_destroy(chunk);
}

TEST_F(FileChunk, ReportsAFullDiskAndGoesOnWhenThereIsRoom) {
  const Shared<bool> mounted;
  Child user([&] {
    *mounted = unshare(CLONE_NEWNS) == 0 && mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
               mount("tmpfs", folder_.c_str(), "tmpfs", 0, "size=4m") == 0;
    if (!*mounted) return;
    SpacesChunk chunk = open(64 * kMiB);
    for (const std::size_t size : {std::size_t{16}, std::size_t{5000}, 3 * kMiB / 2}) {
      std::vector<void*> blocks;
      while (void* block = spaces_chunk_alloc(chunk, size, 0)) blocks.push_back(std::memset(block, 1, size));
      EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "disk"));
      EXPECT_GT(blocks.size() * size, kMiB);
      for (void* block : blocks) spaces_chunk_free(block);
      EXPECT_TRUE(is_whole(chunk, 0));
      spaces_chunk_shrink(chunk);
    }
  });
  EXPECT_TRUE(user.succeeded());
  if (!*mounted) return leave_out("the right to mount a small file system");
}

}  // namespace
}  // namespace spaces::test
