#include "inspect/sizes.hpp"

#include <gmock/gmock.h>

#include "inspect/error.hpp"

namespace spaces::inspect {
namespace {

using base::kGiB;
using base::kMiB;
using std::chrono::milliseconds;

template <typename Parse>
std::string refusal(Parse parse, std::string_view text) {
  try {
    parse(text);
  } catch (const Error& error) {
    return error.what();
  }
  return "accepted";
}

TEST(Sizes, AreReadAsPeopleTypeThem) {
  for (const char* text : {"67108864", "64M", "64m", "64MiB", "64 mb", " 64 Mi ", "65536K", "0.0625G", "64.0M", "064M",
                           "64\u00a0MiB", "64\u202fM", "\u200b64\u2009M\u3000"}) {
    EXPECT_EQ(parse_size(text), 64 * kMiB) << text;
  }
  EXPECT_EQ(parse_size("1.5G"), 3 * kGiB / 2);
  EXPECT_EQ(parse_size(".5k"), 512);
  EXPECT_EQ(parse_size("0.1K"), 102);
  EXPECT_EQ(parse_size("12 bytes"), 12);
  EXPECT_EQ(parse_size("18446744073709551615"), SIZE_MAX);
  EXPECT_EQ(parse_size("15.99999999999999999999999E"), SIZE_MAX);
}

TEST(Sizes, AreRefusedWithTheCause) {
  for (const char* text : {"", "M", "1,5G", "1e3", "64 M B", "64MM", "0x10", "1.2.3K", ".", "5.K", "+5", "inf", "1 000",
                           "1\u00a0000", "64\xa0M"}) {
    EXPECT_THAT(refusal(parse_size, text), testing::HasSubstr("write a number")) << text;
  }
  for (const char* text : {"18446744073709551616", "16E", "17179869184G"}) {
    EXPECT_THAT(refusal(parse_size, text), testing::HasSubstr("64 bits")) << text;
  }
  EXPECT_THAT(refusal(parse_size, "-1M"), testing::HasSubstr("negative"));
  EXPECT_THAT(refusal(parse_size, "1.5"), testing::HasSubstr("needs a unit"));
  EXPECT_LT(refusal(parse_size, std::string(kMiB, '9')).size(), 400);
}

TEST(Sizes, ReadBackWithinAPercentOfWhatWasShown) {
  EXPECT_EQ(format_size(0), "0 B");
  EXPECT_EQ(format_size(64 * kMiB), "64 MiB");
  EXPECT_EQ(format_size(3 * kGiB / 2), "1.50 GiB");
  EXPECT_EQ(format_size(10 * kMiB - 1), "10.0 MiB");
  for (std::size_t size = 1; size < SIZE_MAX / 4; size += size / 3 + 1) {
    EXPECT_NEAR(double(parse_size(format_size(size))) / double(size), 1, 0.01) << size;
  }
}

TEST(Ceilings, AreLiftedOnlyInSoManyWords) {
  for (const char* text : {"none", " None", "0"}) EXPECT_EQ(parse_ceiling(text), 0) << text;
  for (const char* text : {"0M", "0.0001K", "4095"}) {
    EXPECT_THAT(refusal(parse_ceiling, text), testing::HasSubstr("would mean")) << text;
  }
  EXPECT_EQ(parse_ceiling("4096"), 4096);
}

TEST(Durations, AreReadAndShown) {
  EXPECT_EQ(parse_duration("250ms"), milliseconds(250));
  EXPECT_EQ(parse_duration("0.5"), milliseconds(500));
  EXPECT_EQ(parse_duration("1.5 min"), milliseconds(90'000));
  for (const char* text : {"", "s", "-1s", "10 parsecs", "367d", "99999999999999999999d"}) {
    EXPECT_THAT(refusal(parse_duration, text), testing::HasSubstr("not a duration")) << text;
  }
  EXPECT_EQ(format_duration(milliseconds(250)), "250ms");
  EXPECT_EQ(format_duration(milliseconds(185'000)), "3m05s");
  EXPECT_EQ(format_duration(std::chrono::hours(99)), "4d03h");
}

TEST(ModesAndKeys, AreReadInTheirOwnBases) {
  for (const char* text : {"660", "0660", "0o660"}) EXPECT_EQ(parse_mode(text), 0660) << text;
  for (const char* text : {"", "680", "1660", "rw-", "-1"}) EXPECT_NE(refusal(parse_mode, text), "accepted") << text;
  EXPECT_EQ(parse_key("0x4D2"), shm::Key{1234});
  EXPECT_EQ(parse_key("1234"), shm::Key{1234});
  EXPECT_EQ(format_key(parse_key("-1")), "0xffffffff");
  for (const char* text : {"0", "0x", "0x0", "0x100000000", "0x-1", "4294967296"}) {
    EXPECT_NE(refusal(parse_key, text), "accepted") << text;
  }
}

}  // namespace
}  // namespace spaces::inspect
