#include "base/text.hpp"

#include <gtest/gtest.h>

#include "base/units.hpp"

namespace spaces::base {
namespace {

template <typename Value>
std::string printed(Value value) {
  Text text;
  return (text << value).c_str();
}

TEST(Text, PrintsNumbersToTheirLimits) {
  EXPECT_EQ(printed(0), "0");
  EXPECT_EQ(printed(INT64_MIN), "-9223372036854775808");
  EXPECT_EQ(printed(UINT64_MAX), "18446744073709551615");
  EXPECT_EQ(printed(Hex{0x4d2, 8}), "0x000004d2");
  EXPECT_EQ(printed(Mode{0660}), "0660");
  EXPECT_EQ(printed(SystemError{ENOENT}), "No such file or directory");
  EXPECT_EQ(printed(SystemError{9999}), "error 9999");
}

TEST(Text, UsesAUnitOnlyWhereItIsExact) {
  EXPECT_EQ(printed(ByteCount{0}), "0 bytes");
  EXPECT_EQ(printed(ByteCount{64 * kMiB}), "64 MiB");
  EXPECT_EQ(printed(ByteCount{64 * kMiB + kKiB}), "65537 KiB");
  EXPECT_EQ(printed(ByteCount{65537}), "65537 bytes");
  EXPECT_EQ(printed(ByteCount{std::size_t{1} << 60U}), "1048576 TiB");
}

TEST(Text, QuotesWhatATerminalWouldObeyAndKeepsOtherText) {
  EXPECT_EQ(printed(Quoted{"größe 日本"}), "\"größe 日本\"");
  EXPECT_EQ(printed(Quoted{"a\"b\\"}), R"("a\"b\\")");
  EXPECT_EQ(printed(Quoted{"\x1b[2J\n\x7f"}), R"("\x1b[2J\x0a\x7f")");
  EXPECT_EQ(printed(Quoted{"\xc2\x9b"}), R"("\xc2\x9b")");
  EXPECT_EQ(printed(Quoted{"\xe6\x97"}), R"("\xe6\x97")");
}

TEST(Text, CutsOffWhatDoesNotFit) {
  Text text;
  for (int i = 0; i < 1000; ++i) text << "abc" << i;
  EXPECT_LT(text.view().size(), sizeof text);
  EXPECT_EQ(text.view(), text.c_str());
  EXPECT_TRUE(text.view().starts_with("abc0abc1"));
}

}  // namespace
}  // namespace spaces::base
