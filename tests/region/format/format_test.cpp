// The files in stored/ were written by the version in their names. They are never written again: every later version
// must pass these tests on them as they are.
#include <filesystem>
#include <sstream>

#include "region/chunk_checks.hpp"
#include "support/isolation.hpp"
#include "support/stored_chunk.hpp"

namespace spaces::test {
namespace {

// What a stored chunk holds. A root names a table of pointers to blocks, each with its size as text at both ends.
// Beside them are the leases of a client that died holding the chunk's lock and its mutex.
constexpr std::array<std::size_t, 6> kStoredSizes{112, 1000, 5000, 12'000, 100'000, 300'000};
constexpr std::array<std::size_t, 2> kStoredLeases{1000, 50'000};
constexpr std::size_t kLabelBytes = 16;
using BlockTable = std::array<char*, 64>;

std::string stored_path(unsigned version, const std::string& what) {
  return STORED_CHUNKS "v" + std::to_string(version) + "-" + what + ".txt";
}

// Where the tables lie in chunks of every magnitude, and how each class is cut.
std::string describe_layouts() {
  std::ostringstream text;
  for (std::size_t size = 16 * kKiB; size <= region::kMaxRegionSize; size += size / 4 * 3 + 1) {
    const region::Geometry geometry = region::Geometry::for_size(size).value();
    text << size << ": page " << geometry.page_size() << " x " << geometry.page_count.value << "; tables";
    for (const region::Extent extent :
         {geometry.roots, geometry.used_pages, geometry.resident_pages, geometry.resident_granules, geometry.top_marks,
          geometry.middle_marks, geometry.clients, geometry.entries.extent, geometry.leaf_marks.extent}) {
      text << ' ' << extent.offset;
    }
    for (const region::PageIndexedTable& rows : geometry.rows) text << ' ' << rows.extent.offset;
    text << ' ' << geometry.pages.extent.offset;
    std::ostringstream shapes;
    for (auto each = base::SizeClass::kSmallest; each <= geometry.largest_class; each = base::next_class(each)) {
      const region::ClassShape shape = geometry.shapes[each];
      shapes << base::class_size(each) << ' ' << +shape.pages << ' ' << +shape.fewest_pages << ' '
             << static_cast<int>(shape.row) << ' ';
    }
    text << "; " << base::index_of(geometry.largest_class) << " classes, hashed "
         << static_cast<int>(shm::key_for_name(shapes.str())) << '\n';
  }
  return text.str();
}

void store_a_chunk(std::size_t size, const std::string& path) {
  SpacesChunk chunk = open_or_create("stored", SPACES_CHUNK_PERSIST, size);
  spaces_chunk_set_ceiling(chunk, size / 8 * 7);
  // The refusal makes the library allocate its own table.
  spaces_chunk_set_quota(chunk, 1);
  ASSERT_EQ(spaces_chunk_alloc(chunk, 64, 0), nullptr);
  spaces_chunk_set_quota(chunk, size);
  auto* const table = static_cast<BlockTable*>(spaces_chunk_alloc(chunk, sizeof(BlockTable), SPACES_FLAG_ZERO_INIT));
  for (std::size_t i = 0; i < kStoredSizes.size(); ++i) {
    char* const block = (*table)[i] = static_cast<char*>(spaces_chunk_alloc(chunk, kStoredSizes[i], 0));
    ASSERT_NE(block, nullptr);
    for (char* const end : {block, block + kStoredSizes[i] - kLabelBytes}) {
      std::snprintf(end, kLabelBytes, "%zu", kStoredSizes[i]);
    }
  }
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "table", nullptr, table));
  spaces_chunk_destroy(chunk);
  const auto id = static_cast<int>(shm::find_segment(shm::key_for_name("stored")).value());
  auto* const header = static_cast<region::Header*>(shmat(id, nullptr, 0));
  sleeper([&] {
    SpacesChunk own = spaces_chunk_open("stored", nullptr);
    for (const std::size_t leased : kStoredLeases) lease(own, leased);
    spaces_chunk_lock(own);
    header->mutex.lock();
    header->mutex_owner.store(header->mutex_owner.load().taken_by({}));
  }).kill();
  std::ofstream file(path);
  StoredChunk::write({reinterpret_cast<const std::byte*>(header), size}, file);
  shmdt(header);
  ASSERT_TRUE(spaces_chunk_remove("stored"));
}

// Run once for each new format version: region_test --gtest_also_run_disabled_tests --gtest_filter='*StoreThisVersion'
TEST(Format, DISABLED_StoreThisVersion) {
  ASSERT_FALSE(std::filesystem::exists(stored_path(region::kLatestFormat, "1M")));
  store_a_chunk(kMiB, stored_path(region::kLatestFormat, "1M"));
  store_a_chunk(64 * kMiB, stored_path(region::kLatestFormat, "64M"));
}

TEST(Format, LaysOutEverySizeAsItsVersionAlwaysDid) {
  std::ostringstream stored;
  stored << std::ifstream(stored_path(region::kFirstFormat, "layouts")).rdbuf();
  EXPECT_EQ(describe_layouts(), stored.str());
}

void expect_stored_blocks_and_free_them(SpacesChunk chunk) {
  // New blocks must leave the old ones alone.
  for (const std::size_t size : kStoredSizes) {
    void* const block = lease(chunk, size / 2);
    std::memset(block, 'x', size / 2);
  }
  auto* const table = static_cast<BlockTable*>(spaces_chunk_get_root(chunk, "table"));
  ASSERT_NE(table, nullptr);
  for (std::size_t i = 0; i < kStoredSizes.size(); ++i) {
    char* const block = (*table)[i];
    ASSERT_TRUE(is_live(block));
    EXPECT_GE(spaces_chunk_ptr_size(block), kStoredSizes[i]);
    EXPECT_EQ(block, std::to_string(kStoredSizes[i]));
    EXPECT_EQ(block + kStoredSizes[i] - kLabelBytes, std::to_string(kStoredSizes[i]));
    EXPECT_TRUE(spaces_chunk_free(block));
  }
  EXPECT_TRUE(is_sound(chunk));
}

class Stored : public testing::TestWithParam<std::tuple<unsigned, const char*>> {};

TEST_P(Stored, OpensWithItsDataAndGoesOnWorking) {
  const StoredChunk stored = StoredChunk::read(std::apply(stored_path, GetParam()));
  const int key = unique_key();
  const RestoredSegment segment(stored, key);
  SpacesChunk chunk = spaces_chunk_attach_shared(nullptr, as_name(key));
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_TRUE(is_sound(chunk));
  EXPECT_EQ(spaces_chunk_lock(chunk), SPACES_LOCK_RECOVERED);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  EXPECT_EQ(spaces_chunk_reap(chunk), kStoredLeases.size());
  SpacesChunkStats stats{.structSize = sizeof stats};
  ASSERT_TRUE(spaces_chunk_stats(chunk, &stats));
  EXPECT_EQ(stats.liveBlocks, kStoredSizes.size() + 1);
  EXPECT_EQ(stats.ceiling, stored.size / 8 * 7);
  EXPECT_EQ(stats.repairs, 1);
  // This upgrades a chunk of format 1.
  EXPECT_EQ(spaces_chunk_set_quota(chunk, stored.size), std::get<0>(GetParam()) == 1 ? 0 : stored.size);

  expect_stored_blocks_and_free_them(chunk);
  spaces_chunk_destroy(chunk);
  EXPECT_TRUE(shm::segment_status(segment.id())) << "it was stored as persistent";
}

TEST_P(Stored, OpensFromAFileWhoseClientsAreAllGone) {
  const StoredChunk stored = StoredChunk::read(std::apply(stored_path, GetParam()));
  const std::string path = std::filesystem::temp_directory_path() / unique_name();
  stored.copy_to_file(path);
  SpacesChunk chunk = open_or_create(path, SPACES_CHUNK_FILE_MAPPING, 0);
  std::filesystem::remove(path);
  ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
  EXPECT_EQ(spaces_chunk_count(chunk), kStoredSizes.size() + 1);
  expect_stored_blocks_and_free_them(chunk);
  spaces_chunk_destroy(chunk);
}

INSTANTIATE_TEST_SUITE_P(Format, Stored, testing::Combine(testing::Values(1U, 2U), testing::Values("1M", "64M")));

}  // namespace
}  // namespace spaces::test
