// The check does not read tables that are not resident, so nothing that lies in them may ever come into use.
#include <filesystem>

#include "base/handles.hpp"
#include "region/chunk/region.hpp"
#include "region/chunk_checks.hpp"
#include "support/isolation.hpp"

namespace spaces::test {
namespace {

class StrayBytes : public testing::TestWithParam<std::string> {
 protected:
  static constexpr std::size_t kSize = 16 * kMiB;

  void SetUp() override {
    chunk = make_chunk();
    ASSERT_NE(chunk, nullptr) << spaces_last_error_message();
    const region::Tables& tables = region::Region::from(*base::Handles::resolve(chunk))->tables();
    const region::Geometry& geometry = tables.geometry();
    const std::size_t granule = geometry.granule_size();
    for (std::size_t offset = geometry.always_resident; offset < geometry.pages.extent.offset; offset += granule) {
      if (!tables.is_resident(offset)) std::ranges::fill(tables.bytes({offset, granule}), std::byte{0x86});
    }
    ASSERT_TRUE(is_sound(chunk));
  }
  void TearDown() override {
    spaces_chunk_destroy(chunk);
    std::filesystem::remove(path_);
  }

  void use_every_size() const {
    for (std::size_t size = 256; size <= kSize / 4; size *= 4) {
      SCOPED_TRACE(size);
      const std::vector<void*> blocks = fill(chunk, size);
      ASSERT_GE(blocks.size() * size, kSize / 2);
      ASSERT_TRUE(is_sound(chunk));
      for (void* const block : blocks) ASSERT_TRUE(spaces_chunk_free(block));
    }
    EXPECT_EQ(spaces_chunk_count(chunk), 0);
  }

  SpacesChunk chunk = nullptr;

 private:
  SpacesChunk make_chunk() {
    if (GetParam() == "Segment") return open_or_create(unique_name(), 0, kSize);
    if (GetParam() == "File") return open_or_create(path_, SPACES_CHUNK_FILE_MAPPING, kSize);
    area_.resize(kSize);
    return spaces_chunk_create_area(area_.data(), area_.size(), 0);
  }

  std::string path_ = testing::TempDir() + unique_name();
  std::vector<std::byte> area_;
};

TEST_P(StrayBytes, DoNotReachNewSlabs) { use_every_size(); }

TEST_P(StrayBytes, DoNotReachPreallocatedTables) {
  ASSERT_GE(spaces_chunk_preallocate(chunk, kSize / 2, SPACES_BLOCK_VAR_FIXED), kSize / 2);
  ASSERT_TRUE(is_sound(chunk));
  use_every_size();
}

INSTANTIATE_TEST_SUITE_P(In, StrayBytes, testing::Values("Segment", "File", "Area"),
                         [](const auto& kind) { return kind.param; });

}  // namespace
}  // namespace spaces::test
