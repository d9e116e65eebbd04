// SPACES_CHUNK_VIRTUAL_LOCK, as the kernel sees it.
#include <sys/resource.h>
#include <sys/shm.h>

#include <fstream>

#include "conformance/any_chunk.hpp"

namespace spaces::test {
namespace {

class LockedMemory : public testing::Test {
 protected:
  static constexpr std::size_t kSize = 2 * kMiB;

  void SetUp() override {
    if (kIsSanitized) GTEST_SKIP() << "a sanitizer makes mlock do nothing";
    rlimit limit{};
    getrlimit(RLIMIT_MEMLOCK, &limit);
    if (limit.rlim_cur < 2 * kSize) GTEST_SKIP() << "RLIMIT_MEMLOCK is too low here";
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
  {
    const AnyChunk chunk(Kind::kPrivate, SPACES_CHUNK_VIRTUAL_LOCK);
    spaces_chunk_preallocate(chunk, 16 * kKiB, SPACES_BLOCK_VAR_FIXED);
    EXPECT_TRUE(spaces_chunk_alloc(chunk, 100, 0) != nullptr && spaces_chunk_alloc(chunk, 32 * kKiB, 0) != nullptr);
    EXPECT_EQ(locked(), 48 * kKiB);
  }
  EXPECT_EQ(locked(), 0);
}

TEST_F(LockedMemory, ASharedChunkLocksItsSegment) {
  for (const unsigned flags : {0U, SPACES_CHUNK_VIRTUAL_LOCK}) {
    const TestChunk chunk(kSize, flags);
    shmid_ds status{};
    ASSERT_EQ(shmctl(static_cast<int>(chunk.segment()), IPC_STAT, &status), 0);
    EXPECT_EQ((status.shm_perm.mode & SHM_LOCKED) != 0, flags != 0);
  }
}

TEST_F(LockedMemory, AFileChunkIsLockedUntilItIsClosed) {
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
  std::vector<std::byte> area(kSize);
  SpacesChunk chunk = spaces_chunk_create_area(area.data(), area.size(), SPACES_CHUNK_VIRTUAL_LOCK);
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_NEAR(locked(), kSize, 8 * kKiB);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_EQ(locked(), 0);
}

}  // namespace
}  // namespace spaces::test
