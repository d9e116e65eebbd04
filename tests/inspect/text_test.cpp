#include "inspect/text.hpp"

#include <gmock/gmock.h>

#include <random>

namespace spaces::inspect {
namespace {

TEST(Printable, KeepsTextAndDisarmsTheRest) {
  EXPECT_EQ(printable("naïve 注文 🙂"), "naïve 注文 🙂");
  EXPECT_EQ(printable("a\x1b[2J\n\x7f"), R"(a\x1b[2J\x0a\x7f)");
  EXPECT_EQ(printable("\xc2\x9b"), R"(\xc2\x9b)");                          // the one-character CSI
  EXPECT_EQ(printable("\xe2\x80\xa8"), R"(\xe2\x80\xa8)");                  // a line separator
  EXPECT_EQ(printable("\xc0\xaf\xed\xa0\x80"), R"(\xc0\xaf\xed\xa0\x80)");  // overlong, and a surrogate
  EXPECT_EQ(printable("\xe6\xb3"), R"(\xe6\xb3)");  // cut short, as the kernel cuts a process's name
  EXPECT_EQ(printable(R"(\x1b)"), R"(\\x1b)");
  EXPECT_EQ(quote(R"(say "hi")"), R"("say \"hi\"")");
}

TEST(Printable, IsUtf8WithNoControlForAnyBytes) {
  std::mt19937 random(1);
  for (int round = 0; round < 2000; ++round) {
    std::string bytes(random() % 12, '\0');
    for (char& byte : bytes) byte = static_cast<char>(random());
    const std::string text = printable(bytes);
    EXPECT_EQ(valid_utf8(text), text);
    EXPECT_TRUE(std::none_of(text.begin(), text.end(), [](unsigned char byte) { return byte < ' ' || byte == 0x7f; }));
  }
  EXPECT_EQ(valid_utf8("a\xff\n"), "a\xef\xbf\xbd\n");
}

TEST(NearestName, ForgivesSlipsButDoesNotGuessWildly) {
  const std::vector<std::string> names{"orders", "orders-archive", "quotes", "db"};
  for (const char* typed : {"ordres", "order", "ORDERS", "oders"}) EXPECT_EQ(nearest_name(typed, names), "orders");
  EXPECT_EQ(nearest_name("archive", names), "orders-archive");
  for (const char* typed : {"", "zebra", "xy"}) EXPECT_EQ(nearest_name(typed, names), std::nullopt) << typed;
}

}  // namespace
}  // namespace spaces::inspect
