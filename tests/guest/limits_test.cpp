// Resource limits, and mlockall.
#include <sys/mman.h>

#include "guest/host.hpp"
#include "region/chunk/admin_handle.hpp"

namespace spaces::test {
namespace {

TEST(Limits, AChunkThatDoesNotFitTheAddressSpaceIsNeitherMissingNorMadeTwice) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer");
  const std::string name = unique_name();
  const ScratchPath path;
  spaces_chunk_destroy(path.open_chunk(8 * kGiB));
  base::Fault fault;
  const region::SharedSpec spec{.label = {name, static_cast<shm::Key>(unique_key())},
                                .size = 8 * kGiB,
                                .ownership = {geteuid(), getegid(), region::kDefaultMode}};
  ASSERT_TRUE(region::AdminHandle::create(spec, fault));
  EXPECT_TRUE(in_child([&] {
    set_soft_limit(RLIMIT_AS, own_memory("VmSize:") + kGiB);
    for (const std::size_t size : {std::size_t{0}, kMiB}) {
      EXPECT_EQ(open_or_create(name, 0, size), nullptr);
      EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, {"ulimit -v"}));
      EXPECT_EQ(path.open_chunk(size), nullptr);
      EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, {"ulimit -v"}));
    }
  }));
  EXPECT_TRUE(spaces_chunk_remove(name.c_str()));
}

TEST(Limits, TheFileSizeLimitRefusesANewFileAndSparesAnOldOne) {
  const ScratchPath old_file;
  const ScratchPath new_file;
  spaces_chunk_destroy(old_file.open_chunk(16 * kMiB));
  EXPECT_TRUE(in_child([&] {
    set_soft_limit(RLIMIT_FSIZE, kMiB);
    EXPECT_EQ(new_file.open_chunk(16 * kMiB), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_LIMIT, {"ulimit -f"}));
    EXPECT_NE(spaces_chunk_alloc(old_file.open_chunk(0), 8 * kMiB, SPACES_FLAG_ZERO_INIT), nullptr);
  }));
}

class MlockallAsRoot : public testing::TestWithParam<int> {
 protected:
  static constexpr std::size_t kSize = 256 * kMiB;

  static std::size_t resident(const std::string& name) {
    base::Fault fault;
    return shm::resident_bytes(region::find_chunk(name, fault).value().status.id).value();
  }
};

INSTANTIATE_TEST_SUITE_P(Modes, MlockallAsRoot,
                         testing::Values(MCL_CURRENT, MCL_FUTURE, MCL_CURRENT | MCL_FUTURE,
                                         MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT));

TEST_P(MlockallAsRoot, BeforeTheOpenMakesNoChunkResident) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer");
  const std::string existing = unique_name();
  const std::string created = unique_name();
  const ScratchPath path;
  spaces_chunk_destroy(open_or_create(existing, SPACES_CHUNK_PERSIST, kSize));
  EXPECT_TRUE(in_child([&] {
    ASSERT_EQ(mlockall(GetParam()), 0);
    const std::size_t before = own_memory("VmRSS:");
    for (SpacesChunk chunk : {open_or_create(created, 0, kSize), open_or_create(existing), path.open_chunk(kSize)}) {
      spaces_chunk_free(std::memset(spaces_chunk_alloc(chunk, 32 * kMiB, 0), 1, 32 * kMiB));
      EXPECT_LT(own_memory("VmRSS:"), before + 24 * kMiB);
      EXPECT_LT(spaces_chunk_size(chunk), 4 * kMiB);
    }
    EXPECT_LT(resident(existing) + resident(created), 8 * kMiB);

    // The host's own mode is as it was.
    const std::size_t unmapped = own_memory("VmRSS:");
    ASSERT_NE(mmap(nullptr, 16 * kMiB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), MAP_FAILED);
    EXPECT_EQ(own_memory("VmRSS:") > unmapped + 8 * kMiB, (GetParam() & (MCL_FUTURE | MCL_ONFAULT)) == MCL_FUTURE);
  }));
  EXPECT_TRUE(spaces_chunk_remove(existing.c_str()) && spaces_chunk_remove(created.c_str()));
}

TEST_P(MlockallAsRoot, AfterTheOpenIsMendedByAShrink) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer");
  const TestChunk chunk(kSize);
  char* const kept = std::strcpy(static_cast<char*>(spaces_chunk_alloc(chunk, 100, 0)), "kept");
  EXPECT_TRUE(in_child([&] {
    ASSERT_EQ(mlockall(GetParam()), 0);
    EXPECT_EQ(chunk.resident() >= kSize, (GetParam() & (MCL_CURRENT | MCL_ONFAULT)) == MCL_CURRENT);
    spaces_chunk_shrink(chunk);
    EXPECT_LE(chunk.resident(), spaces_chunk_size(chunk) + 64 * kKiB);
  }));
  EXPECT_STREQ(kept, "kept");
  EXPECT_TRUE(is_sound(chunk));
}

TEST(Limits, TooLittleLockableMemoryIsNamedAsRoot) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer");
  const std::string name = unique_name();
  const SpacesOpenOptions options{sizeof options, 64 * kMiB, 0, SPACES_CHUNK_PERSIST, 0666};
  spaces_chunk_destroy(spaces_chunk_open(name.c_str(), &options));
  EXPECT_TRUE(in_child([&] {
    set_soft_limit(RLIMIT_MEMLOCK, 4 * kMiB);
    ASSERT_EQ(setuid(65534) | mlockall(MCL_FUTURE), 0);
    EXPECT_EQ(open_or_create(name), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_LIMIT, {"ulimit -l"}));
  }));
  EXPECT_TRUE(spaces_chunk_remove(name.c_str()));
}

TEST(LargerSize, IsWarnedOfOnceAndRefusedOnRequest) {
  const std::string name = unique_name();
  const ScratchPath path;
  SpacesChunk segment = open_or_create(name);
  spaces_chunk_destroy(path.open_chunk(kMiB));
  spaces_set_error_handler(spaces_default_error_handler);
  testing::internal::CaptureStderr();
  mark_stderr_as_log();
  for (int round = 0; round < 3; ++round) EXPECT_TRUE(spaces_chunk_destroy(open_or_create(name, 0, 2 * kMiB)));
  const std::string warnings = testing::internal::GetCapturedStderr();
  spaces_set_error_handler(nullptr);
  EXPECT_THAT(warnings, testing::HasSubstr("size of 1 MiB, which is less than the 2 MiB"));
  EXPECT_EQ(std::ranges::count(warnings, '\n'), 1);

  EXPECT_EQ(open_or_create(name, SPACES_CHUNK_REQUIRE_SIZE, 2 * kMiB), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, {"1 MiB", "2 MiB"}));
  EXPECT_EQ(path.open_chunk(2 * kMiB, SPACES_CHUNK_REQUIRE_SIZE), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, {"1 MiB", "2 MiB"}));
  EXPECT_TRUE(spaces_chunk_destroy(open_or_create(name, SPACES_CHUNK_REQUIRE_SIZE, kMiB)));
  spaces_chunk_destroy(segment);
}

}  // namespace
}  // namespace spaces::test
