#include "shm/segment.hpp"

#include <gtest/gtest.h>

#include "support/isolation.hpp"

namespace spaces::test {
namespace {

class Segment : public testing::Test {
 protected:
  static constexpr std::size_t kSize = 256 * shm::kSystemPage;

  Segment() { EXPECT_TRUE(shm::attach_segment(id, range)); }
  ~Segment() override {
    shm::unmap(range);
    shm::remove_segment(id);
  }

  shm::Key key{unique_key()};
  shm::SegmentId id = shm::create_segment(key, kSize, shm::PageKind::kNormal).value();
  std::span<std::byte> range = shm::reserve_aligned(kSize, shm::kSystemPage);
};

TEST_F(Segment, IsUnfinishedUntilItGetsItsMode) {
  EXPECT_TRUE(shm::segment_status(id)->unfinished());
  EXPECT_EQ(shm::segment_status(id)->creator, getpid());
  ASSERT_TRUE(shm::finish_segment(id, {geteuid(), getegid(), 0640}));
  EXPECT_FALSE(shm::segment_status(id)->unfinished());
  EXPECT_EQ(shm::segment_status(id)->ownership.mode, 0640);
}

TEST_F(Segment, LosesItsKeyAtOnceWhenRemovedAndLivesUntilTheLastDetach) {
  ASSERT_TRUE(shm::remove_segment(id));
  EXPECT_FALSE(shm::find_segment(key));
  EXPECT_TRUE(shm::segment_status(id)->removed);
  shm::unmap(std::exchange(range, {}));
  EXPECT_FALSE(shm::segment_status(id));
}

TEST_F(Segment, HoldsOnlyPagesThatWereTouchedAndNotGivenBack) {
  EXPECT_EQ(shm::resident_bytes(id), 0);
  range[0] = std::byte{1};
  EXPECT_EQ(range[kSize / 2], std::byte{0});
  EXPECT_EQ(shm::resident_bytes(id), 2 * shm::kSystemPage);
  ASSERT_TRUE(shm::discard_private(range));
  EXPECT_EQ(shm::resident_bytes(id), 2 * shm::kSystemPage);
  ASSERT_TRUE(shm::discard_shared(range));
  EXPECT_EQ(shm::resident_bytes(id), 0);
}

TEST_F(Segment, IsNeverMappedOver) {
  range[0] = std::byte{1};
  EXPECT_TRUE(shm::reserve_at(shm::address_of(range.data()), kSize).empty());
  EXPECT_EQ(range[0], std::byte{1});
}

// Processes of different versions must agree on these.
TEST(SegmentKey, IsTheNamesFnv1aHashWithoutItsTopBit) {
  EXPECT_EQ(shm::key_for_name("a"), shm::Key{0x640c292c});
  EXPECT_EQ(shm::key_for_name("foobar"), shm::Key{0x3f9cf968});
}

}  // namespace
}  // namespace spaces::test
