#include "cli/spacesctl.hpp"
#include "support/old_program.hpp"

namespace spaces::test {
namespace {

class QuotaVerb : public testing::Test {
 protected:
  const TestChunk chunk;
  const std::string name = chunk.name();
  const std::string own_pid = std::to_string(getpid());

  [[nodiscard]] bool has_room_for(std::size_t size) const {
    void* const block = spaces_chunk_alloc(chunk, size, 0);
    if (block != nullptr) spaces_chunk_free(block);
    return block != nullptr;
  }
};

TEST_F(QuotaVerb, BindsEveryClientUntilItIsLifted) {
  EXPECT_EQ(text_of({"quota", name}), "none\n");
  text_of({"quota", name, "none"});
  EXPECT_EQ(json_of({"stats", name})["format"], 1);
  EXPECT_THAT(text_of({"quota", name, "1M"}), HasSubstr("is now 1 MiB (it was none)"));
  EXPECT_EQ(text_of({"quota", name}), "1 MiB\n");
  EXPECT_THAT(text_of({"stats", name}), testing::ContainsRegex("format +2\n.*quota +1 MiB"));
  EXPECT_FALSE(has_room_for(4 * kMiB));

  const Json lifted = json_of({"quota", name, "none"});
  EXPECT_EQ(lifted["quota"], nullptr);
  EXPECT_EQ(lifted["previous"], kMiB);
  EXPECT_EQ(lifted["quota_refusals"], 1);
  EXPECT_TRUE(has_room_for(4 * kMiB));
}

TEST_F(QuotaVerb, BindsOrExemptsOneClient) {
  const Child other = client_of(chunk, "other", 1, 64);
  EXPECT_EQ(json_of({"quota", name, "1M", "--pid", own_pid})["client"]["pid"], getpid());
  EXPECT_FALSE(has_room_for(4 * kMiB));
  EXPECT_EQ(text_of({"quota", name, "--pid", own_pid}), "1 MiB\n");
  EXPECT_EQ(text_of({"quota", name, "--pid", std::to_string(other.pid())}), "none\n");

  text_of({"quota", name, "2M"});
  text_of({"quota", name, "none", "--pid", own_pid});
  EXPECT_TRUE(has_room_for(4 * kMiB));
  EXPECT_EQ(text_of({"quota", name, "--pid", std::to_string(other.pid())}), "2 MiB\n");
}

TEST_F(QuotaVerb, StatsTopAndTheMetricsShowWhoIsRefused) {
  text_of({"quota", name, "1M"});
  const Child modest = client_of(chunk, "modest", 1, 64);
  const Child hog = sleeper([&] {
    prctl(PR_SET_NAME, "hog");
    for (int tries = 0; tries < 3; ++tries) EXPECT_FALSE(has_room_for(4 * kMiB));
  });
  const Json stats = json_of({"stats", name});
  EXPECT_EQ(stats["quota_refusals"], 3);
  EXPECT_EQ(stats["full_refusals"], 0);
  EXPECT_EQ(entry_with(stats["clients"], "name", "hog")["quota_refusals"], 3);
  EXPECT_EQ(entry_with(stats["clients"], "name", "modest")["quota_refusals"], 0);
  for (const char* verb : {"stats", "top"}) {
    EXPECT_THAT(text_of({verb, name}), testing::ContainsRegex("REFUSED\n.* hog [^\n]* 3\n"));
  }
  EXPECT_THAT(text_of({"metrics", name}),
              testing::AllOf(testing::ContainsRegex("spaces_process_quota_refusals[^\n]*\"hog\". 3\n"),
                             testing::ContainsRegex("spaces_chunk_quota_refusals_total[^\n]* 3\n"),
                             testing::ContainsRegex("spaces_chunk_quota_bytes[^\n]* 1048576\n")));
}

TEST_F(QuotaVerb, NamesTheCauseOfAFailureAndChangesNothing) {
  Child dead = client_of(chunk, "dead", 1, 64);
  dead.kill();
  EXPECT_TRUE(fails({"quota", name, "1M", "--pid", std::to_string(dead.pid())}, 1, "is not attached"));
  EXPECT_TRUE(fails({"quota", name, "32"}, 2, "32"));
  for (const char* pid : {"x", "-1", "1@", "@1", "1@2@3", "1@99999999999"}) {
    EXPECT_TRUE(fails({"quota", name, std::string("--pid=") + pid}, 2, "PID@NAMESPACE")) << pid;
  }
  const ScratchFolder folder;
  text_of({"dump", name, folder / "dump"});
  EXPECT_TRUE(fails({"quota", folder / "dump", "1M"}, 1, "is a dump"));
  const Child old = old_program_in(chunk.segment());
  EXPECT_TRUE(fails({"quota", name, "1M"}, 1, "0.1.0"));
  EXPECT_EQ(json_of({"stats", name})["format"], 1);
}

}  // namespace
}  // namespace spaces::test
