#include "cli/spacesctl.hpp"
#include "region/chunk/admin_handle.hpp"
#include "support/outcome.hpp"

namespace spaces::test {
namespace {

Words free_command(const std::string& chunk, const Child& client, const Words& more = {"--yes"}) {
  Words words{"free", chunk, "--pid", std::to_string(client.pid())};
  words.insert(words.end(), more.begin(), more.end());
  return words;
}

// A client that allocated one block, and was killed.
Child dead_client_with_block(SpacesChunk chunk, char*& block) {
  const Shared<char*> shared;
  Child client = sleeper([&] { *shared = static_cast<char*>(spaces_chunk_alloc(chunk, 100, 0)); });
  client.kill();
  block = *shared;
  return client;
}

TEST(FreeVerb, ShowsADeadClientsBlocksAndFreesThemOnlyWithYes) {
  const TestChunk chunk(256 * kMiB);
  ASSERT_NE(spaces_chunk_set_quota(chunk, 200 * kMiB), SPACES_ERROR_RET);  // makes a block of the library's own
  spaces_chunk_set_block_size(chunk, 24);
  const Child bystander = client_of(chunk, "bystander", 10, 1000);
  Child hog = sleeper([&] {
    prctl(PR_SET_NAME, "hog");
    for (int i = 0; i < 20'000; ++i) ASSERT_NE(spaces_chunk_alloc(chunk, 1000, 0), nullptr);
    ASSERT_NE(spaces_chunk_alloc(chunk, 40 * kMiB, 0), nullptr);
    ASSERT_NE(spaces_chunk_alloc(chunk, 50, SPACES_FLAG_LEASED), nullptr);
    ASSERT_NE(spaces_chunk_alloc_fixed(chunk), nullptr);
    ASSERT_NE(spaces_chunk_alloc_aligned_offset(chunk, 100, 64, 8, 0), nullptr);
  });
  hog.kill();

  EXPECT_THAT(text_of(free_command(chunk.name(), hog, {})),
              testing::AllOf(HasSubstr("(hog) left 20004 blocks"), HasSubstr("cannot know who still points"),
                             HasSubstr("nothing was freed; --yes")));
  const Json shown = json_of(free_command(chunk.name(), hog, {}));
  EXPECT_TRUE(shown["live_blocks"] == 20'004 && shown["leased_blocks"] == 1 && shown["freed_blocks"] == 0) << shown;
  EXPECT_TRUE(is_whole(chunk, 20'014));

  const Json done = json_of(free_command(chunk.name(), hog));
  EXPECT_EQ(done["freed_blocks"], 20'004);
  EXPECT_LT(done["footprint"], 8 * kMiB);
  EXPECT_TRUE(is_whole(chunk, 10));
  EXPECT_THAT(text_of(free_command(chunk.name(), hog)), HasSubstr("left 0 blocks"));
}

TEST(FreeVerb, RefusesAProcessThatStillRunsOrWasNeverAClient) {
  const TestChunk chunk;
  const Child stopped = client_of(chunk, "stopped", 3, 100);
  stopped.stop();
  EXPECT_TRUE(fails(free_command(chunk.name(), stopped), 1, "is attached"));
  Child detached = sleeper([&] { EXPECT_TRUE(spaces_chunk_alloc(chunk, 100, 0) && spaces_chunk_destroy(chunk)); });
  EXPECT_TRUE(fails(free_command(chunk.name(), detached), 1, "still runs"));
  EXPECT_TRUE(fails({"free", chunk.name(), "--pid", "99999999", "--yes"}, 1, "no client with pid 99999999"));
  EXPECT_TRUE(fails({"free", chunk.name(), "--yes"}, 2, "--pid"));
  EXPECT_TRUE(is_whole(chunk, 4));
  detached.kill();
  EXPECT_THAT(text_of(free_command(chunk.name(), detached)), HasSubstr("freed 1 block;"));
}

TEST(FreeVerb, FreesNothingWhileARootPointsIntoOneOfTheBlocks) {
  const TestChunk chunk;
  Child client = sleeper([&] {
    EXPECT_TRUE(spaces_chunk_alloc(chunk, 16, 0) && spaces_chunk_alloc(chunk, 16, SPACES_FLAG_LEASED));
    spaces_chunk_set_root(chunk, "index", nullptr, static_cast<char*>(spaces_chunk_alloc(chunk, 5000, 0)) + 4000);
  });
  client.kill();
  EXPECT_TRUE(fails(free_command(chunk.name(), client), 1, "root \"index\""));
  EXPECT_TRUE(is_whole(chunk, 3));
}

TEST(FreeVerb, LeavesABlockThatAnotherProcessHasClaimed) {
  const TestChunk chunk;
  char* block = nullptr;
  const Child client = dead_client_with_block(chunk, block);
  ASSERT_TRUE(spaces_chunk_claim(block) && spaces_chunk_publish(block));
  EXPECT_EQ(json_of(free_command(chunk.name(), client))["freed_blocks"], 0);
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST(FreeVerb, WorksOnAFileChunk) {
  const ScratchFolder folder;
  const std::string path = folder / "chunk";
  Child client = sleeper([&] {
    const SpacesOpenOptions options{sizeof options, 8 * kMiB, 0, SPACES_CHUNK_FILE_MAPPING};
    EXPECT_NE(spaces_chunk_alloc(spaces_chunk_open(path.c_str(), &options), 100, 0), nullptr);
  });
  client.kill();
  EXPECT_EQ(json_of(free_command(path, client))["freed_blocks"], 1);
  EXPECT_EQ(json_of({"stats", path})["live_blocks"], 0);
}

TEST(FreeVerb, FindsAClientOfAnotherPidNamespace) {
  const TestChunk chunk;
  ASSERT_TRUE(in_pid_namespace([&] { EXPECT_NE(spaces_chunk_alloc(chunk, 100, 0), nullptr); }));
  EXPECT_EQ(json_of({"free", chunk.name(), "--pid", "1", "--yes"})["freed_blocks"], 1);
  EXPECT_TRUE(is_whole(chunk, 0));
}

// These are the changes that can come between the verb's look and its work.
TEST(FreeVerb, ChecksTheSlotAndTheRootsAgainUnderTheMutex) {
  const TestChunk chunk;
  char* block = nullptr;
  dead_client_with_block(chunk, block);
  spaces_chunk_reap(chunk);
  const region::ClientSlot& slot = chunk.tables().clients().back();
  const region::DepartedClient client{chunk.tables().id_of(slot), slot.ended.load()};
  base::Fault fault;
  const auto admin = region::AdminHandle::attach(*region::find_chunk(chunk.segment(), fault), fault);
  const auto free = [&](region::DepartedClient whose) { return admin->free_blocks_of({&whose, 1}, fault); };

  EXPECT_FALSE(free({client.id, region::Ticket{}}));
  EXPECT_THAT(std::string(fault.message.view()), HasSubstr("slot has been reused"));
  EXPECT_FALSE(free({region::ClientId{1}, chunk.tables().clients().front().ended.load()}));
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "late", nullptr, block));
  EXPECT_FALSE(free(client));
  EXPECT_THAT(std::string(fault.message.view()), HasSubstr("root \"late\""));
  EXPECT_TRUE(is_whole(chunk, 1));
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "late", block, nullptr));
  EXPECT_EQ(free(client), 1);
}

TEST(FreeVerb, CanBeKilledMidwayAndRunAgain) {
  constexpr std::size_t kBlocks = 2'000'000;
  const TestChunk chunk(256 * kMiB);
  const Shared<void*> first;
  Child hog = sleeper([&] {
    *first = spaces_chunk_alloc(chunk, 16, 0);
    for (std::size_t i = 1; i < kBlocks; ++i) spaces_chunk_alloc(chunk, 16, 0);
  });
  hog.kill();
  spaces_chunk_reap(chunk);
  const region::ClientSlot& slot = chunk.tables().clients().back();
  const region::DepartedClient client{chunk.tables().id_of(slot), slot.ended.load()};
  Child freeing([&] {
    base::Fault fault;
    region::AdminHandle::attach(*region::find_chunk(chunk.segment(), fault), fault)
        ->free_blocks_of({&client, 1}, fault);
  });
  ASSERT_TRUE(eventually([&] { return spaces_chunk_ptr_check(chunk, *first) != SPACES_PTR_OK; }));
  freeing.kill();
  const std::size_t rest = spaces_chunk_count(chunk);
  EXPECT_EQ(json_of(free_command(chunk.name(), hog))["freed_blocks"], rest);
  EXPECT_TRUE(is_whole(chunk, 0));
}

}  // namespace
}  // namespace spaces::test
