#include <random>

#include "daemon/fixture.hpp"

namespace spaces::test {
namespace {

class Config : public DaemonTest {
 protected:
  Outcome check(const std::string& text) {
    write_file(text);
    return run_program({SPACESD, "--config", config_, "--check"});
  }

  void expect_refused(const std::string& text, int line, const std::string& cause) {
    const Outcome outcome = check(text);
    EXPECT_EQ(outcome.status, 1) << text.substr(0, 200);
    EXPECT_THAT(outcome.err, AllOf(HasSubstr(config_ + ":" + std::to_string(line) + ": "), HasSubstr(cause)));
    EXPECT_LT(outcome.err.size(), 1000U);
  }
};

std::string repeated(const std::string& text, std::size_t times) {
  std::string all;
  while (times-- != 0) all += text;
  return all;
}

TEST_F(Config, IsReadAsMeantInEachFormThatPeopleSave) {
  const std::vector<std::pair<std::string, std::string>> forms{
      {"\xef\xbb\xbf[chunk.a]\r\nsize = \"1 GiB\" # big\r\n", "size 1 GiB"},
      {"[chunk.a]\nsize = '256\u00a0MiB'\nwarn_at = '80\u202f%'", "size 256 MiB, key 0x640c292c, warn_at 80%"},
      {"[chunk.a]\nsize = 1048576", "size 1 MiB"},
      {"[chunk.a]\nceiling = '8M'", "size 160 MiB"},
      {"[chunk.a]\nceiling = '1T'", "size 4 TiB"},
      {"[chunk.a]\nceiling = '7M'\nhuge_pages = true", "size 8 MiB"},
      {"[chunk.a]\nsize = '64K'", "size 1 MiB"},
      {"[chunk.a]\nsize='8M'\nceiling = '2M'\nwarn_at = '2M'", "warn_at 2 MiB"},
      {"[chunk.a]\nsize='8M'\nceiling = 'none'\nwarn_at = '2M'", "warn_at 2 MiB"},
      {"chunk.a = { size = '1.5g', ceiling = 'None' }", "size 1.50 GiB, key 0x640c292c, ceiling none"},
      {"[chunk.a]\nsize='1M'\nmode = \"660\"", "mode 0660"},
      {"[chunk.a]\nsize='1M'\nmode = '0640'", "mode 0640"},
      {"[chunk.a]\nsize='1M'\nmode = 0o660", "mode 0660"},
      {"[chunk.a]\nsize='1M'\nkey = 0xdeadbeef", "key 0xdeadbeef"},
      {"[chunk.a]\nsize='1M'\nkey = '1234'", "key 0x000004d2"},
      {"[chunk.a]\nsize='1M'\nwarn_at = '0.7'", "warn_at 70%"},
      {"[chunk.a]\nsize='1M'\nwarn_at = 0.8", "warn_at 80%"},
      {"[chunk.a]\nsize='1M'\nwarn_at = '72.5 %'", "warn_at 72.5%"},
      {"[chunk.a]\nsize='1M'\nwarn_at = '512K'", "warn_at 512 KiB"},
      {"[chunk.a]\nsize='1M'\nowner = 12345\ngroup = 'root'", "owner 12345, group root"},
      {"[daemon]\ninterval = '250 ms'\nmetrics = '[::1]:9464'", "interval 250ms, metrics [::1]:9464"},
      {"# " + repeated("[.", 99) + "\n[chunk.'" + repeated("[.", 30) + "']\nsize='1M'", "[.[.[."},
      {"[daemon]", "interval 1s, metrics off"},
  };
  for (const auto& [text, meaning] : forms) {
    const Outcome outcome = check(text);
    EXPECT_EQ(outcome.status, 0) << outcome.err;
    EXPECT_THAT(outcome.out, HasSubstr(meaning));
  }
}

TEST_F(Config, WhatPastingLeavesAndTomlForbidsIsNamed) {
  expect_refused("[chunk.a]\nsize\u00a0= '1M'\n", 2, "no-break");
  expect_refused("```toml\n[daemon]\n```\n", 1, "backticks");
  expect_refused("# old\r[daemon]\r", 1, "LF or CRLF");
}

TEST_F(Config, ABadSettingIsRefusedWithItsFileLineAndCause) {
  const std::vector<std::pair<std::string, std::string>> settings{
      {"mode = 660", "660 is ambiguous"},
      {"mode = 432", "ambiguous"},
      {"mode = 0660", R"(write a mode as "660" or 0o660)"},
      {"mode = '668'", "octal"},
      {"mode = '440'", "owner read and write"},
      {"mode = '601'", "unfinished"},
      {"celing = '1M'", R"(chunk.a.celing: unknown key; did you mean "ceiling"?)"},
      {"quota = 'lots'", "quota: \"lots\" is not a size"},
      {"colour = 1", "the keys here are ceiling, group"},
      {"ceiling = 20M", "needs quotes"},
      {"ceiling = 200", "would mean 200 bytes"},
      {"ceiling = '1G'", "more than the chunk's size of 64 MiB"},
      {"ceiling = -1", "-1"},
      {"warn_at = 80", R"("80%")"},
      {"warn_at = '180%'", "at most 100%"},
      {"warn_at = '9M'\nceiling = '8M'", "warn_at: 9 MiB is more than the chunk's ceiling of 8 MiB"},
      {"warn_at = '65M'", "more than the chunk's size of 64 MiB"},
      {"warn_at = nan", "at most 100%"},
      {"key = 0", "IPC_PRIVATE"},
      {"key = 0x100000000", "32-bit"},
      {"prefault = 'yes'", "true or false"},
      {"prefault = True", "a flag is true or false"},
      {"prefault = yes", "a flag is true or false"},
      {"ceiling = “1M”", "straight quotes"},
      {"owner = 'no-such-user-here'", "not a user"},
      {"owner = 4294967295", "not a user"},
      {"group = 'no-such-group-here'", "not a group"},
      {"size = '1M'", "redefine"},
      {"# caf\xe9", "UTF-8"},
      {"\"\\u001b[2J\" = 1", "\\x1b[2J"},
  };
  for (const auto& [setting, cause] : settings) expect_refused("[chunk.a]\nsize = '64M'\n" + setting + "\n", 3, cause);
}

TEST_F(Config, ABadTableIsRefusedWithItsFileLineAndCause) {
  expect_refused("\n[chunks.a]\nsize = '1M'", 2, R"(did you mean "chunk"?)");
  expect_refused("[chunk.a]\nmode = '600'", 1, "needs a ceiling");
  expect_refused("[chunk.a]\nceiling = 'none'", 1, "needs a ceiling");
  expect_refused("[chunk.a]\nceiling = '5T'", 2, "greatest possible size of 4 TiB");
  expect_refused("[chunk.a]\nsize = 0", 2, "size 0");
  expect_refused("[chunk.a]\nsize = 256", 2, "would mean 256 bytes");
  expect_refused("[chunk.a]\nsize = '5T'", 2, "over the limit of 4 TiB");
  expect_refused("[chunk.a]\nsize = 1.5", 2, "must be a string");
  expect_refused("[chunk.a.b]\nsize = '1M'", 1, "needs quotes");
  expect_refused("[[chunk]]\nsize = '1M'", 1, "[chunk.orders]");
  expect_refused("[chunk]\nsize = '1M'", 2, "[chunk.orders]");
  expect_refused("[chunk.'a/b']\nsize = '1M'", 1, "cannot name a chunk");
  expect_refused(table("a", "key = 7") + table("b", "key = 7"), 4, R"(also that of chunk "a")");
  expect_refused("[daemon]\ninterval = 5", 2, "ambiguous");
  expect_refused("[daemon]\ninterval = '0s'", 2, "10ms to 1h");
  for (const char* address : {"9464", ":9464", "localhost:", "::1:9464", "localhost:70000", "http://localhost:1"}) {
    expect_refused("[daemon]\nmetrics = '" + std::string(address) + "'", 2, "HOST:PORT");
  }
  expect_refused(std::string("\xff\xfe[\0d\0", 6), 1, "save it as UTF-8");
}

TEST_F(Config, AnAbsurdOneIsRefusedBeforeItIsParsed) {
  expect_refused("a = " + repeated("[", 500'000), 1, "nested too deeply");
  expect_refused("\n" + repeated("a.", 400'000) + "a = 1", 2, "nested too deeply");
  expect_refused("a = \"\"\"\\\"\"\"\"\"\n[" + repeated("'a'.", 200'000) + "a]", 2, "nested too deeply");
  expect_refused(repeated("[[a]]\n", 100'000), 8193, "too many tables");
  EXPECT_THAT(check(repeated("#", kMiB + 1)).err, HasSubstr("over 1 MiB"));
  EXPECT_EQ(check("[daemon]" + repeated("#", kMiB - 8)).status, 0);
  EXPECT_THAT(run_program({SPACESD, "--check", "--config", "/dev/zero"}).err, HasSubstr("over 1 MiB"));

  std::string many;
  for (int chunk = 0; chunk <= 1024; ++chunk) many += table("c" + std::to_string(chunk));
  EXPECT_THAT(check(many).err, HasSubstr("at most 1024 chunks"));
}

TEST_F(Config, AMangledOneIsAcceptedOrRefusedAndNeverCrashes) {
  const std::string sound = "[daemon]\ninterval = \"1s\"\n" + table("a", "mode = 0o660\nwarn_at = 0.5\nkey = 0x10");
  const std::string bytes = "[]{}\"'.,=#\\\n\r 09_-+:exoT\xff";
  std::mt19937 random(1);
  for (int round = 0; round < 12; ++round) {
    std::string text = sound;
    for (int change = 0; change < 2; ++change) text[random() % text.size()] = bytes[random() % bytes.size()];
    const Outcome outcome = check(text);
    EXPECT_TRUE(outcome.status == 0 || outcome.err.starts_with("spacesd: " + config_ + ":")) << text << outcome.err;
  }
}

TEST_F(Config, AMissingOrEmptyFileIsNamed) {
  const Outcome outcome = run_program({SPACESD, "--config", config_});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.err, HasSubstr(config_ + ": cannot read it: No such file"));
  EXPECT_THAT(check("").err, HasSubstr(config_ + ": it is empty"));
}

TEST_F(Config, CheckingItMakesNoChunk) {
  EXPECT_EQ(check(table(name_)).status, 0);
  EXPECT_FALSE(shm::find_segment(shm::key_for_name(name_)));
}

TEST_F(Config, CheckingItFailsIfTheOutputIsLost) {
  const Outcome outcome = run_program({"sh", "-c", R"("$0" --chunk a=1M --check > /dev/full)", SPACESD});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.err, HasSubstr("No space left"));
}

TEST_F(Config, WrongUsageExitsWithTwo) {
  const std::vector<std::pair<std::vector<std::string>, std::string>> uses{
      {{SPACESD}, "--config FILE or --chunk"},
      {{SPACESD, "--chunk", "orders"}, "NAME=SIZE"},
      {{SPACESD, "--chunk", "orders=lots"}, "lots"},
      {{SPACESD, "--chunk", "orders=4095"}, "would mean 4095 bytes"},
      {{SPACESD, "--chunk", "a=1M", "--chunk", "a=2M"}, "given twice"},
      {{SPACESD, "--chunk", "a=1M", "--config", config_}, "excludes"},
      {{SPACESD, "--daemonize"}, "--daemonize"},
  };
  for (const auto& [words, cause] : uses) {
    const Outcome outcome = run_program(words);
    EXPECT_EQ(outcome.status, 2) << cause;
    EXPECT_THAT(outcome.err, HasSubstr(cause));
  }
}

}  // namespace
}  // namespace spaces::test
