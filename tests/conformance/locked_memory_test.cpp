// SPACES_CHUNK_VIRTUAL_LOCK, as the kernel sees it.
#include <sys/resource.h>
#include <sys/shm.h>

#include <fstream>

#include "conformance/any_chunk.hpp"
#include "support/needs.hpp"

namespace spaces::test {
namespace {

class LockedMemory : public testing::Test {
 protected:
  static constexpr std::size_t kSize = 2 * kMiB;

  // Says what is missing, if anything.
  static bool can_run() {
    rlimit limit{};
    getrlimit(RLIMIT_MEMLOCK, &limit);
    const bool can_lock = !kIsSanitized && limit.rlim_cur >= 2 * kSize;
    if (!can_lock) leave_out("4 MiB of RLIMIT_MEMLOCK, and a build without a sanitizer");
    return can_lock;
  }

  // Since the test began.
  [[nodiscard]] std::size_t locked() const { return locked_in_all() - before_; }

 private:
  static std::size_t locked_in_all() {
    std::ifstream status("/proc/self/status");
    std::size_t kibibytes = 0;
    for (std::string word; status >> word && word != "VmLck:";) {
    }
    return status >> kibibytes ? kibibytes * kKiB : 0;
  }

  std::size_t before_ = locked_in_all();
};

TEST_F(LockedMemory, APrivateChunkLocksItsPagesUntilItIsDestroyed) {
  if (!can_run()) return;
  {
    const AnyChunk chunk(Kind::kPrivate, SPACES_CHUNK_VIRTUAL_LOCK);
    spaces_chunk_preallocate(chunk, 16 * kKiB, SPACES_BLOCK_VAR_FIXED);
    EXPECT_TRUE(spaces_chunk_alloc(chunk, 100, 0) != nullptr && spaces_chunk_alloc(chunk, 32 * kKiB, 0) != nullptr);
    EXPECT_EQ(locked(), 48 * kKiB);
  }
  EXPECT_EQ(locked(), 0);
}

TEST_F(LockedMemory, ASharedChunkLocksItsSegment) {
  if (!can_run()) return;
  for (const unsigned flags : {0U, SPACES_CHUNK_VIRTUAL_LOCK}) {
    const TestChunk chunk(kSize, flags);
    shmid_ds status{};
    ASSERT_EQ(shmctl(static_cast<int>(chunk.segment()), IPC_STAT, &status), 0);
    EXPECT_EQ((status.shm_perm.mode & SHM_LOCKED) != 0, flags != 0);
  }
}

TEST_F(LockedMemory, AFileChunkIsLockedUntilItIsClosed) {
  if (!can_run()) return;
  const std::string path = testing::TempDir() + unique_name();
  const SpacesOpenOptions options{sizeof options, kSize, 0, SPACES_CHUNK_FILE_MAPPING | SPACES_CHUNK_VIRTUAL_LOCK};
  SpacesChunk chunk = spaces_chunk_open(path.c_str(), &options);
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_GE(locked(), kSize);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_EQ(locked(), 0);
  unlink(path.c_str());
}

TEST_F(LockedMemory, AnAreaIsLockedUntilItsChunkIsDestroyed) {
  if (!can_run()) return;
  std::vector<std::byte> area(kSize);
  SpacesChunk chunk = spaces_chunk_create_area(area.data(), area.size(), SPACES_CHUNK_VIRTUAL_LOCK);
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_NEAR(locked(), kSize, 8 * kKiB);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_EQ(locked(), 0);
}

}  // namespace
}  // namespace spaces::test
