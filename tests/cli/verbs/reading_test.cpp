#include <sys/stat.h>

#include <cstring>

#include "cli/spacesctl.hpp"

namespace spaces::test {
namespace {

class Reading : public testing::Test {
 protected:
  const TestChunk chunk;
  const std::string name = chunk.name();
  const Child small = client_of(chunk, "small", 1000, 48);
  const Child large = client_of(chunk, "large", 3, 64 * kKiB, SPACES_FLAG_LEASED);
};

TEST_F(Reading, StatsSaysWhoHoldsWhat) {
  Child dead = client_of(chunk, "dead", 2, 1024);
  dead.kill();
  const Json stats = json_of({"stats", name});
  EXPECT_EQ(stats["name"], name);
  EXPECT_EQ(stats["ceiling"], nullptr);
  EXPECT_EQ(stats["repairs"], 0);
  EXPECT_EQ(stats["footprint"], chunk.stats().footprint);
  EXPECT_EQ(stats["resident"], chunk.resident());
  EXPECT_EQ(stats["live_blocks"], 1005);
  EXPECT_EQ(stats["live_bytes"], chunk.stats().liveBytes);
  EXPECT_EQ(entry_with(stats["size_classes"], "size", 48)["live_blocks"], 1000);
  const Json& most = stats["clients"][0];
  EXPECT_EQ(most["pid"], large.pid());
  EXPECT_EQ(most["name"], "large");
  EXPECT_EQ(most["alive"], true);
  EXPECT_EQ(most["leased_bytes"], 3 * 64 * kKiB);
  EXPECT_EQ(entry_with(stats["clients"], "pid", dead.pid())["alive"], false);

  spaces_chunk_set_ceiling(chunk, 2 * chunk.stats().footprint);
  EXPECT_THAT(text_of({"stats", name}),
              testing::AllOf(HasSubstr("[###############...............] 50% of the ceiling"),
                             testing::ContainsRegex("small +[^ ]+ +attached +[^ ]+ +1000 +46.9 KiB")));
}

TEST_F(Reading, WalkFiltersAndPeeks) {
  auto* const own = static_cast<char*>(spaces_chunk_alloc(chunk, 200, SPACES_FLAG_ZERO_INIT));
  std::memcpy(own, "hi\x1b!", 5);
  const std::string pid = std::to_string(getpid());
  EXPECT_EQ(walk_of({name}).size(), 1004);
  EXPECT_EQ(walk_of({name, "--leased"}).size(), 3);
  EXPECT_EQ(walk_of({name, "--min-size", "49"}).size(), 4);
  EXPECT_EQ(walk_of({name, "--max-size", "48", "--limit", "17"}).size(), 17);
  EXPECT_EQ(walk_of({name, "--limit", "0"}).size(), 0);
  EXPECT_EQ(walk_of({name, "--dead"}).size(), 0);
  struct stat pid_namespace {};
  ASSERT_EQ(stat("/proc/self/ns/pid", &pid_namespace), 0);
  const Json expected{{"offset", spaces_chunk_offset(chunk, own)},
                      {"address", (std::ostringstream() << static_cast<void*>(own)).str()},
                      {"size", spaces_chunk_ptr_size(own)},
                      {"pid", getpid()},
                      {"local_pid", getpid()},
                      {"pid_namespace", pid_namespace.st_ino},
                      {"leased", false},
                      {"peek", "68691b21"}};
  EXPECT_EQ(walk_of({name, "--pid", pid, "--peek", "4"}), std::vector<Json>{expected});
  EXPECT_THAT(text_of({"walk", "--peek", name, "--pid", pid}), HasSubstr("|hi.!............|"));

  const Json summary = json_of({"walk", name, "--summary", "--min-size", "100", "--limit", "1"});
  EXPECT_EQ(summary["live_blocks"], 4);
  ASSERT_EQ(summary["groups"].size(), 1);
  EXPECT_EQ(summary["groups"][0]["name"], "large");
}

TEST_F(Reading, RootsShowsTheirBlocksAndWhichDangle) {
  auto* const table = static_cast<char*>(spaces_chunk_alloc(chunk, 4096, 0));
  void* const freed = spaces_chunk_alloc(chunk, 16, 0);
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "table", nullptr, table));
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "freed", nullptr, freed));
  spaces_chunk_free(freed);
  const Json roots = json_of({"roots", name});
  EXPECT_EQ(entry_with(roots, "name", "table")["offset"], spaces_chunk_offset(chunk, table));
  EXPECT_EQ(entry_with(roots, "name", "table")["size"], 4096);
  EXPECT_THAT(text_of({"roots", name}), testing::ContainsRegex("freed [^\n]* dangling"));
}

TEST_F(Reading, DiffNamesTheClientAndSizeThatGrew) {
  const Child leaker([&] {
    prctl(PR_SET_NAME, "leaker");
    while (spaces_chunk_alloc(chunk, 320, 0) != nullptr) usleep(1000);
  });
  Json diff;
  ASSERT_TRUE(eventually([&] { return (diff = json_of({"diff", name, "--after", "50ms"}))["blocks_change"] > 0; }));
  ASSERT_EQ(diff["clients"].size(), 1);
  EXPECT_EQ(diff["clients"][0]["name"], "leaker");
  EXPECT_EQ(diff["sizes"][0]["size"], 320);
  EXPECT_EQ(diff["bytes_change"], diff["blocks_change"].get<int>() * 320);
}

TEST_F(Reading, MapDrawsEachKindWhereItLies) {
  const TestChunk wide(64 * kGiB);
  const Child tiny = client_of(wide, "tiny", 2 * 4096 + 1, 16);
  ASSERT_NE(spaces_chunk_alloc(wide, 5 * kMiB, 0), nullptr);
  const std::string picture = text_of({"map", wide.name()});
  EXPECT_THAT(picture, testing::ContainsRegex("0 B  TT+t*\\.+\n.*GiB free, not resident.*HHH+\n"));
  EXPECT_LT(lines_of(picture).size(), 16);
  EXPECT_LT(wide.resident(), kMiB);

  const Json map = json_of({"map", name});
  std::size_t pages = 0;
  for (const Json& run : map["runs"]) pages += run["pages"].get<std::size_t>();
  EXPECT_EQ(pages, map["pages"]);
  EXPECT_EQ(entry_with(map["runs"], "block_size", 48)["live_blocks"], 1000);
}

TEST_F(Reading, ChangesNoByteAndMakesNothingResident) {
  const auto metadata = [&] {
    const std::span<std::byte> bytes = chunk.tables().bytes({0, chunk.tables().geometry().always_resident});
    std::vector copy(bytes.begin(), bytes.end());
    // This test is a client, and each fork that starts spacesctl is noted there.
    std::fill_n(&copy[offsetof(region::Header, forked_children)], sizeof(region::ForkedChildren), std::byte{});
    return copy;
  };
  const std::vector<std::byte> before = metadata();
  const ScratchFolder folder;
  for (const Words& words : read_only_commands(name)) text_of(words);
  text_of({"dump", name, folder / "dump"});
  EXPECT_TRUE(metadata() == before);
  EXPECT_LE(chunk.resident(), chunk.stats().footprint);
}

TEST_F(Reading, FromAnotherPidNamespaceLiveClientsAreSeenAndNotReaped) {
  EXPECT_TRUE(in_pid_namespace([&] {
    EXPECT_EQ(json_of({"stats", name})["clients"][0]["alive"], true);
    EXPECT_THAT(text_of({"stats", name}), testing::ContainsRegex("ns:[0-9]+ +small +root +attached"));
    EXPECT_EQ(listed(name)["state"], "active");
    EXPECT_EQ(walk_of({name, "--dead"}).size(), 0);
    EXPECT_EQ(json_of({"reap", name})["freed_blocks"], 0);
  }));
  EXPECT_EQ(spaces_chunk_count(chunk), 1003);
}

TEST(AClientOfAnotherPidNamespace, IsNotShownAsAttachedOnceNobodyHasTheChunkMapped) {
  const ScratchName name;
  text_of({"create", name, "--size", "1M"});
  ASSERT_TRUE(in_pid_namespace([&] { spaces_chunk_alloc(spaces_chunk_open(name.c_str(), nullptr), 64, 0); }));
  const Json client = json_of({"stats", name})["clients"][0];
  EXPECT_EQ(client["pid"], 1);
  EXPECT_EQ(client["foreign"], true);
  EXPECT_EQ(client["attached"], false);
  EXPECT_EQ(walk_of({name}).at(0)["pid"], 1);
  for (const Words& words : {Words{"stats", name}, Words{"walk", name, "--summary"}}) {
    EXPECT_THAT(text_of(words), testing::AllOf(HasSubstr(" 1@"), HasSubstr(" dead "), Not(HasSubstr("attached"))));
  }
}

TEST(ResidentPages, ThatTheFootprintDoesNotCountAreToldOfByStatsAndCheck) {
  const TestChunk chunk;
  std::memset(spaces_chunk_alloc(chunk, 4 * kMiB, 0), 1, 4 * kMiB);
  for (const char* verb : {"stats", "check"}) EXPECT_EQ(json_of({verb, chunk.name()})["uncounted_bytes"], 0);
  // This is what mlockall does to the mapping, and it needs no right to lock memory.
  ASSERT_TRUE(shm::populate(chunk.tables().bytes()));
  for (const char* verb : {"stats", "check"}) {
    const Outcome outcome = spacesctl({verb, chunk.name()});
    EXPECT_EQ(outcome.status, 0);
    EXPECT_THAT(outcome.out + outcome.err, testing::ContainsRegex("mlockall; .spacesctl shrink"));
    EXPECT_EQ(json_of({verb, chunk.name()})["uncounted_bytes"], 64 * kMiB - chunk.tables().footprint());
  }
}

TEST(ResidentPages, ThatTheFootprintDoesNotCountAreToldOfByTheShrinkThatGivesThemBack) {
  const TestChunk chunk;
  ASSERT_TRUE(shm::populate(chunk.tables().bytes()));
  EXPECT_THAT(text_of({"shrink", chunk.name()}),
              testing::ContainsRegex("gave back 6[34][.0-9]* MiB, of which .* outside"));
  ASSERT_TRUE(shm::populate(chunk.tables().bytes()));
  EXPECT_GT(json_of({"shrink", chunk.name()})["released_uncounted_bytes"], 63 * kMiB);
  EXPECT_EQ(json_of({"shrink", chunk.name()})["released_uncounted_bytes"], 0);
}

TEST(Names, StayTextInEveryOutput) {
  const std::string odd = "<&\"\\\n\x1b[2J\xff\xc2\x9b注";
  const ScratchName name(odd);
  text_of({"create", name, "--size", "1M"});
  const Child client = sleeper([&] {
    prctl(PR_SET_NAME, odd.c_str());
    SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
    ASSERT_TRUE(spaces_chunk_set_root(chunk, odd.c_str(), nullptr, spaces_chunk_alloc(chunk, 16, 0)));
    spaces_chunk_lock(chunk);
  });
  std::vector<Words> commands = read_only_commands(name);
  commands.insert(commands.end(), {{"list"}, {"remove", name}, {"stats", name + "x"}, {odd}, {"list", "--" + odd}});
  for (const Words& words : commands) {
    const Outcome outcome = spacesctl(words);
    for (const char* raw : {"\x1b", "\xff", "\xc2\x9b", "\\\n"}) {
      EXPECT_THAT(outcome.out + outcome.err, Not(HasSubstr(raw))) << words.front();
    }
  }
  EXPECT_EQ(json_of({"roots", name})[0]["name"], "<&\"\\\n\x1b[2J\xef\xbf\xbd\xc2\x9b注");
  for (const char* script :
       {R"("$0" metrics "$1" "$1" | promtool check metrics)",
        R"("$0" map "$1" --svg | python3 -c 'import sys, xml.dom.minidom as x; x.parse(sys.stdin.buffer)')"}) {
    const Outcome outcome = run_script(script, {name});
    EXPECT_EQ(outcome.status, 0) << outcome.err;
  }
}

TEST_F(Reading, MetricsCarryTheChunksFigures) {
  const std::string labels = "{chunk=\"" + name + "\",key=" + json_of({"stats", name})["key"].dump();
  EXPECT_THAT(
      lines_of(text_of({"metrics"})),
      testing::IsSupersetOf({"spaces_chunk_live_blocks" + labels + "} 1003", "spaces_chunk_clients" + labels + "} 3",
                             "spaces_process_live_bytes" + labels + ",process=\"small\"} 48000"}));
}

TEST_F(Reading, MetricsNeverRepeatASeries) {
  const Child raw = client_of(chunk, "\x1b", 1, 16);
  const Child spelled = client_of(chunk, R"(\x1b)", 1, 16);
  EXPECT_EQ(run_script(R"("$0" metrics "$1" | sort | uniq -d)", {name}).out, "");
  const ScratchFolder folder;
  text_of({"dump", name, folder / "dump"});
  EXPECT_TRUE(fails({"metrics", name, folder / "dump"}, 2, "one at a time"));
}

}  // namespace
}  // namespace spaces::test
