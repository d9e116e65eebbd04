#include "cli/spacesctl.hpp"
#include "support/container.hpp"

namespace spaces::test {
namespace {

using testing::ContainsRegex;

// Both clients are process 1 of their namespaces.
class TwoPidNamespaces : public testing::Test {
 protected:
  [[nodiscard]] Container client(const std::string& host, int blocks) const {
    return {host, [&] {
              SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
              for (int i = 0; i < blocks; ++i) ASSERT_NE(spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED), nullptr);
            }};
  }

  const ScratchName name;
  const Json created = json_of({"create", name, "--size", "64M"});
  const Container web = client("web", 3);
  const Container job = client("job", 5);
};

TEST_F(TwoPidNamespaces, ClientsShowWithTheViewersPidsAndTheirContainers) {
  const Json clients = json_of({"stats", name})["clients"];
  ASSERT_EQ(clients.size(), 2);
  EXPECT_EQ(clients[0]["pid"], 1);
  EXPECT_EQ(clients[0]["local_pid"], job.pid());
  EXPECT_EQ(clients[0]["pid_namespace"], job.pid_namespace());
  EXPECT_EQ(clients[0]["host"], "job");
  EXPECT_EQ(clients[1]["pid"], 1);
  EXPECT_EQ(clients[1]["local_pid"], web.pid());

  const ScratchFolder folder;
  const ScratchName empty;
  text_of({"create", empty, "--size", "1M"});
  text_of({"dump", name, folder / "dump"});
  for (const Container* each : {&web, &job}) {
    for (const Words& words :
         {Words{"stats", name}, {"top", name}, {"walk", name}, {"walk", name, "--summary"}, {"diff", empty, name}}) {
      EXPECT_THAT(text_of(words), ContainsRegex(std::to_string(each->pid()) + "  (web|job) [^\n]*" + each->selector()));
    }
    EXPECT_THAT(text_of({"stats", folder / "dump"}), HasSubstr(each->selector()));
  }
  EXPECT_THAT(text_of({"stats", name}),
              testing::AllOf(HasSubstr(job.selector() + " (job)"), Not(HasSubstr("unknown"))));
}

TEST_F(TwoPidNamespaces, APidIsTheViewersFirstAndMustNotBeAmbiguous) {
  EXPECT_EQ(walk_of({name, "--pid", std::to_string(web.pid())}).size(), 3);
  EXPECT_EQ(walk_of({name, "--pid", job.selector()}).size(), 5);
  EXPECT_EQ(walk_of({name, "--pid", job.selector()}).at(0)["local_pid"], job.pid());
  EXPECT_EQ(walk_of({name, "--pid", "1"}).size(), 8);
  for (const Container* each : {&web, &job})
    EXPECT_TRUE(fails({"quota", name, "1M", "--pid", "1"}, 2, each->selector()));
  text_of({"quota", name, "1M", "--pid", web.selector()});
  EXPECT_EQ(text_of({"quota", name, "--pid", std::to_string(web.pid())}), "1 MiB\n");
  EXPECT_EQ(text_of({"quota", name, "--pid", job.selector()}), "none\n");

  EXPECT_TRUE(in_pid_namespace([&] {
    ASSERT_NE(spaces_chunk_alloc(spaces_chunk_open(name.c_str(), nullptr), 64, 0), nullptr);
    EXPECT_EQ(walk_of({name, "--pid", "1"}).size(), 1);
  }));
}

TEST_F(TwoPidNamespaces, AThirdSeesNoPidsButTellsWhoDiedAndReapsIt) {
  web.kill();
  EXPECT_TRUE(in_pid_namespace([&] {
    EXPECT_TRUE(eventually([&] { return json_of({"stats", name})["clients"][1]["alive"] == false; }));
    EXPECT_EQ(json_of({"stats", name})["clients"][0]["local_pid"], nullptr);
    EXPECT_THAT(text_of({"stats", name}),
                testing::AllOf(ContainsRegex("ns:1 +job +root +attached"), ContainsRegex("ns:1 +web +root +dead"),
                               HasSubstr("no known pid here")));
    EXPECT_EQ(json_of({"reap", name})["freed_blocks"], 3);
  }));
  EXPECT_EQ(json_of({"stats", name})["live_blocks"], 5);
}

TEST_F(TwoPidNamespaces, ALockNoteNamesTheHolderAsTheViewerKnowsIt) {
  const Container holder("db", [&] { ASSERT_TRUE(spaces_chunk_lock(spaces_chunk_open(name.c_str(), nullptr))); });
  const std::string place = "of PID namespace " + std::to_string(holder.pid_namespace()) + " on db";
  EXPECT_THAT(text_of({"stats", name}),
              HasSubstr("by process " + std::to_string(holder.pid()) + " (db; process 1 " + place + ")"));
  EXPECT_EQ(json_of({"stats", name})["lock_holder"]["local_pid"], holder.pid());
  EXPECT_TRUE(in_pid_namespace([&] {
    EXPECT_THAT(text_of({"stats", name}), HasSubstr("by process 1 (db) " + place + ", with no known pid here"));
  }));
}

TEST(FromAnotherPidNamespace, SettingACeilingDoesNotUpgradeTheChunk) {
  const TestChunk chunk;
  EXPECT_TRUE(in_pid_namespace([&] { text_of({"ceiling", chunk.name(), "8M"}); }));
  const Json stats = json_of({"stats", chunk.name()});
  EXPECT_EQ(stats["ceiling"], 8 * kMiB);
  EXPECT_EQ(stats["format"], 1);
}

}  // namespace
}  // namespace spaces::test
