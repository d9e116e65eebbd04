#include <sys/resource.h>
#include <sys/stat.h>

#include <fstream>

#include "api/blocks.hpp"
#include "support/needs.hpp"

namespace spaces::test {
namespace {

SpacesChunk open_growable(const std::string& name, std::size_t ceiling, unsigned flags = 0, std::size_t size = 0) {
  const SpacesOpenOptions options{
      .structSize = sizeof options, .size = size, .ceiling = ceiling, .flags = SPACES_CHUNK_GROWABLE | flags};
  return spaces_chunk_open(name.c_str(), &options);
}

SpacesChunkStats stats_of_growable(SpacesChunk chunk) {
  SpacesChunkStats stats{.structSize = sizeof stats};
  EXPECT_TRUE(spaces_chunk_stats(chunk, &stats)) << spaces_last_error_message();
  return stats;
}

TEST(Growable, GrowsSixteenFoldWhenAnotherProcessRaisesItsCeiling) {
  const std::string file = testing::TempDir() + unique_name();
  for (const auto& [name, flags] : {std::pair(unique_name(), 0U), {file, SPACES_CHUNK_FILE_MAPPING}}) {
    for (const std::size_t ceiling : {kMiB, 4 * kMiB}) {
      SpacesChunk chunk = open_growable(name, ceiling, flags);
      ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
      EXPECT_EQ(spaces_chunk_flags(chunk) & SPACES_CHUNK_GROWABLE, 0);
      const std::vector<char*> first = fill_up(chunk, kKiB);
      EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "raise the ceiling"));
      EXPECT_GT(first.size() * kKiB, ceiling * 9 / 10);

      EXPECT_TRUE(Child([&] { EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 16 * ceiling), ceiling); }).succeeded());
      const std::size_t blocks = first.size() + fill_up(chunk, kKiB).size();
      EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "raise the ceiling"));
      EXPECT_GE(blocks, 16 * first.size());
      EXPECT_TRUE(holds_only(first.front(), kKiB, 'f'));
      EXPECT_TRUE(is_whole(chunk, blocks));
      spaces_chunk_destroy(chunk);
      std::remove(file.c_str());
    }
  }
}

TEST(Growable, HasPagesForSixteenTimesAnyCeilingUpToTheLargestSize) {
  for (const std::size_t ceiling : {64 * kKiB, kMiB + 1, 3 * kMiB, 200 * kMiB, kGiB, 10 * kGiB}) {
    SpacesChunk chunk = open_growable(unique_name(), ceiling);
    ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
    EXPECT_LT(spaces_chunk_size(chunk), std::max(ceiling / 16, 64 * kKiB));
    spaces_chunk_set_ceiling(chunk, 0);
    EXPECT_NE(new_block(chunk, 16 * ceiling), nullptr) << spaces_last_error_message();
    spaces_chunk_destroy(chunk);
  }
  EXPECT_EQ(open_growable(unique_name(), SIZE_MAX / 2), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "over the limit of 4 TiB"));
}

TEST(Growable, ASmallCeilingHoldsBlocksOfEverySmallSize) {
  for (const std::size_t ceiling : {kMiB, 4 * kMiB}) {
    SpacesChunk chunk = open_growable(unique_name(), ceiling);
    std::mt19937_64 random(1);
    std::size_t live = 0;
    for (std::size_t size = 16; new_block(chunk, size) != nullptr; size = log_uniform_size(random, 16, kKiB)) {
      live += size;
    }
    EXPECT_GT(live, ceiling * 2 / 3);
    spaces_chunk_destroy(chunk);
  }
}

TEST(Growable, ACeilingWithoutTheFlagOnlyAttachesAndASizeIsUsedAsItIs) {
  const std::string name = unique_name();
  const SpacesOpenOptions attach_only{.structSize = sizeof attach_only, .ceiling = kMiB};
  EXPECT_EQ(spaces_chunk_open(name.c_str(), &attach_only), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FOUND, "does not exist"));
  EXPECT_EQ(open_growable(name, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "needs a ceiling"));

  SpacesChunk chunk = open_growable(name, kMiB, SPACES_CHUNK_CREATE_ONLY, 2 * kMiB);
  EXPECT_EQ(stats_of_growable(chunk).size, 2 * kMiB);
  EXPECT_EQ(open_growable(name, kMiB, SPACES_CHUNK_CREATE_ONLY), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXISTS, "exists"));
  spaces_chunk_destroy(chunk);
}

TEST(Growable, AttachesASmallerChunkSilentlyAndLeavesItsCeiling) {
  const TestChunk chunk(4 * kMiB);
  spaces_set_error_handler(spaces_default_error_handler);
  testing::internal::CaptureStderr();
  EXPECT_TRUE(spaces_chunk_destroy(open_growable(chunk.name(), 8 * kMiB)));
  EXPECT_EQ(testing::internal::GetCapturedStderr(), "");
  spaces_set_error_handler(nullptr);
  EXPECT_EQ(chunk.stats().ceiling, 0);

  EXPECT_TRUE(spaces_chunk_destroy(open_growable(chunk.name(), 4 * kMiB, SPACES_CHUNK_REQUIRE_SIZE)));
  EXPECT_EQ(open_growable(chunk.name(), 8 * kMiB, SPACES_CHUNK_REQUIRE_SIZE), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, "less than the 8 MiB"));
}

TEST(Growable, ALimitThatCountsTheWholeSizeIsNamedWithTheWayAroundIt) {
  const auto is_explained = [](const char* limit) {
    EXPECT_THAT(spaces_last_error_message(),
                testing::AllOf(testing::HasSubstr(limit), testing::HasSubstr("give a size too")));
  };
  const std::string file = testing::TempDir() + unique_name();
  EXPECT_TRUE(Child([&] {
                const rlimit limit{8 * kMiB, 8 * kMiB};
                ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
                EXPECT_EQ(open_growable(file, kMiB, SPACES_CHUNK_FILE_MAPPING), nullptr);
                is_explained("RLIMIT_FSIZE");

                if (!isolate_segments() || !(std::ofstream("/proc/sys/kernel/shmmax") << 8 * kMiB << std::flush)) {
                  return leave_out("an IPC namespace whose limits it may set");
                }
                EXPECT_EQ(open_growable(unique_name(), kMiB), nullptr);
                is_explained("kernel.shmmax");
                EXPECT_TRUE(spaces_chunk_destroy(open_growable(unique_name(), kMiB, 0, 8 * kMiB)));
              }).succeeded());
  std::remove(file.c_str());
}

TEST(Growable, AChunkThatIsFullAtItsSizeSaysHowToGetOneThatGrows) {
  const TestChunk chunk(kMiB);
  fill_up(chunk, kKiB);
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "SPACES_CHUNK_GROWABLE"));
}

}  // namespace
}  // namespace spaces::test
