#include <gmock/gmock.h>

#include <cstring>

#include "support/child.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

TEST(Sharing, PlainPointersPassBetweenProcesses) {
  const TestChunk chunk;
  Child writer([&] {
    ASSERT_TRUE(spaces_chunk_destroy(chunk));
    SpacesChunk own = spaces_chunk_open(chunk.name(), nullptr);
    auto** outer = static_cast<char**>(spaces_chunk_alloc(own, sizeof(char*), 0));
    ASSERT_NE(outer, nullptr);
    *outer = static_cast<char*>(spaces_chunk_alloc(own, 5 * kMiB, 0));
    std::memcpy(*outer, "hello", 6);
    EXPECT_TRUE(spaces_chunk_set_root(own, "greeting", nullptr, outer));
    EXPECT_TRUE(spaces_chunk_destroy(own));
  });
  ASSERT_TRUE(writer.succeeded());

  auto** outer = static_cast<char**>(spaces_chunk_get_root(chunk, "greeting"));
  ASSERT_NE(outer, nullptr);
  EXPECT_STREQ(*outer, "hello");
  EXPECT_EQ(spaces_chunk_count(chunk), 2);
  EXPECT_TRUE(spaces_chunk_free(*outer));
  EXPECT_TRUE(spaces_chunk_free(outer));
  EXPECT_EQ(spaces_chunk_count(chunk), 0);
  EXPECT_TRUE(spaces_chunk_check(chunk)) << spaces_last_error_message();
}

}  // namespace
}  // namespace spaces::test
