#include <sys/sem.h>
#include <sys/shm.h>

#include <cstring>

#include "cli/spacesctl.hpp"

namespace spaces::test {
namespace {

TEST(Create, MakesAChunkThatOutlivesItsClientsUntilItIsRemoved) {
  const ScratchName name;
  const int key = unique_key();
  text_of({"create", name, "--size", "64 mb", "--ceiling", "1.5M", "--mode", "640", "--key", std::to_string(key)});
  SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
  ASSERT_NE(spaces_chunk_alloc(chunk, 100, 0), nullptr);
  EXPECT_TRUE(fails({"remove", name}, 1, std::to_string(getpid())));
  spaces_chunk_destroy(chunk);

  const Json entry = listed(name);
  EXPECT_EQ(entry["size"], 64 * kMiB);
  EXPECT_EQ(entry["ceiling"], 3 * kMiB / 2);
  EXPECT_EQ(entry["mode"], "0640");
  EXPECT_EQ(entry["state"], "idle");
  EXPECT_EQ(std::stoi(entry["key"].get<std::string>(), nullptr, 16), key);
  for (const std::string& word : Words{name, entry["key"], "id:" + entry["id"].dump()}) {
    EXPECT_EQ(json_of({"stats", word})["live_blocks"], 1) << word;
  }
  EXPECT_TRUE(fails({"create", name, "--size", "1M"}, 1, "exists"));
  text_of({"remove", name});
  EXPECT_TRUE(fails({"remove", name}, 1, "does not exist"));
}

TEST(Create, WithOnlyACeilingLeavesRoomToRaiseItUnderAClient) {
  const ScratchName name;
  EXPECT_EQ(json_of({"create", name, "--ceiling", "4M"})["ceiling"], 4 * kMiB);
  SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
  EXPECT_EQ(spaces_chunk_alloc(chunk, 63 * kMiB, 0), nullptr);
  EXPECT_EQ(spacesctl({"ceiling", name, "64M"}).err, "");
  EXPECT_NE(spaces_chunk_alloc(chunk, 63 * kMiB, 0), nullptr);
  EXPECT_TRUE(fails({"ceiling", name, "1G"}, 0, "create it with this ceiling and no size"));
  spaces_chunk_destroy(chunk);
}

TEST(Restore, AsRootGivesTheChunkItsOwnerAndGroupAndNoOtherGroupKeepsAccess) {
  const ScratchFolder folder;
  const ScratchName original;
  const ScratchName copy;
  EXPECT_EQ(json_of({"create", original, "--ceiling", "1M", "--owner", "nobody"})["gid"], 65534);
  text_of({"dump", original, folder / "dump"});
  const Json restored =
      json_of({"restore", folder / "dump", copy, "--owner", "1234", "--group", "4321", "--mode", "660"});
  shmid_ds status{};
  ASSERT_EQ(shmctl(restored["id"], IPC_STAT, &status), 0);
  EXPECT_EQ(status.shm_perm.uid, 1234);
  EXPECT_EQ(status.shm_perm.gid, 4321);
  EXPECT_EQ(status.shm_perm.cgid, 4321);
  EXPECT_EQ(status.shm_perm.mode & 0777, 0660);
}

TEST(Remove, ByForceLeavesClientsRunning) {
  const TestChunk chunk;
  EXPECT_THAT(text_of({"remove", chunk.name(), "--force"}), HasSubstr("last process detaches"));
  EXPECT_NE(spaces_chunk_alloc(chunk, kMiB, 0), nullptr);
  EXPECT_EQ(listed(chunk.name()), nullptr);
  EXPECT_EQ(entry_with(json_of({"list", "--all"}), "name", chunk.name())["state"], "removed");
}

TEST(Remove, NeverTouchesAnotherProgramsSegment) {
  const std::string name = unique_name();
  const int id = shmget(spaces_key(name.c_str()), kMiB, IPC_CREAT | 0600);
  EXPECT_TRUE(fails({"remove", name, "--force"}, 1, "not a Spaces chunk"));
  EXPECT_TRUE(fails({"create", name, "--size", "1M"}, 1, "another"));
  EXPECT_EQ(entry_with(json_of({"list"}), "id", id), nullptr);
  EXPECT_EQ(shmctl(id, IPC_RMID, nullptr), 0);
}

TEST(Remove, DoesNotChooseBetweenChunksOfOneName) {
  const TestChunk other;
  const TestChunk chunk;
  other.tables().header().identity.name = chunk.tables().header().identity.name;
  for (const TestChunk* each : {&chunk, &other}) {
    EXPECT_TRUE(
        fails({"remove", chunk.name(), "--force"}, 1, "id:" + std::to_string(static_cast<int>(each->segment()))));
    EXPECT_FALSE(shm::segment_status(each->segment())->removed);
  }
}

TEST(Ceiling, BindsARunningClientAtOnce) {
  const TestChunk chunk;
  EXPECT_EQ(text_of({"ceiling", chunk.name()}), "none\n");
  EXPECT_EQ(json_of({"ceiling", chunk.name(), "4M"})["previous"], nullptr);
  EXPECT_EQ(spaces_chunk_alloc(chunk, 8 * kMiB, 0), nullptr);
  EXPECT_EQ(spaces_last_error(), SPACES_ERR_EXCEEDED_CEILING);
  EXPECT_EQ(json_of({"stats", chunk.name()})["ceiling_refusals"], 1);
  EXPECT_EQ(json_of({"ceiling", chunk.name(), "none"})["ceiling"], nullptr);
  EXPECT_NE(spaces_chunk_alloc(chunk, 8 * kMiB, 0), nullptr);
  EXPECT_TRUE(fails({"ceiling", chunk.name(), "1M"}, 0, "no block is freed"));
}

TEST(Reap, FreesOnlyTheLeasesOfTheDead) {
  const TestChunk chunk;
  Child lease_holder = client_of(chunk, "lease-holder", 7, 64, SPACES_FLAG_LEASED);
  Child author = client_of(chunk, "author", 5, 64);
  const Child stopped = client_of(chunk, "stopped", 3, 64, SPACES_FLAG_LEASED);
  lease_holder.kill();
  author.kill();
  stopped.stop();
  EXPECT_EQ(walk_of({chunk.name(), "--dead", "--leased"}).size(), 7);
  EXPECT_EQ(json_of({"reap", chunk.name()})["freed_blocks"], 7);
  EXPECT_EQ(spaces_chunk_count(chunk), 8);
}

TEST(Shrink, GivesPagesBackToTheKernel) {
  const TestChunk chunk;
  std::vector<void*> blocks(1000);
  for (void*& block : blocks) block = std::memset(spaces_chunk_alloc(chunk, 4096, 0), 1, 4096);
  for (void* block : blocks) spaces_chunk_free(block);
  spaces_chunk_set_floor(chunk, 8 * kMiB);
  EXPECT_TRUE(fails({"shrink", chunk.name()}, 0, "stay under the chunk's floor"));
  spaces_chunk_set_floor(chunk, 0);
  EXPECT_GE(json_of({"shrink", chunk.name()})["released_bytes"], 1000 * 4096);
  EXPECT_LT(chunk.resident(), 256 * kKiB);
}

TEST(FileChunk, IsInspectedAndMaintainedByItsPath) {
  const ScratchFolder folder;
  const std::string path = folder / "chunk";
  const SpacesOpenOptions options{.structSize = sizeof options, .size = 8 * kMiB, .flags = SPACES_CHUNK_FILE_MAPPING};
  SpacesChunk chunk = spaces_chunk_open(path.c_str(), &options);
  ASSERT_NE(chunk, nullptr);
  client_of(chunk, "lease-holder", 3, 64, SPACES_FLAG_LEASED).kill();
  for (const Words& words : read_only_commands(path)) text_of(words);
  EXPECT_EQ(json_of({"stats", path})["clients"][0]["alive"], false);
  EXPECT_EQ(json_of({"reap", path})["freed_blocks"], 3);
  text_of({"shrink", path});
  text_of({"ceiling", path, "2M"});
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 0), 2 * kMiB);
  spaces_chunk_destroy(chunk);
}

Child creator_of(
    const std::string& name, const std::function<void()>& then = [] {}) {
  return sleeper([&] {
    const SpacesOpenOptions options{.structSize = sizeof options, .size = kMiB};
    ASSERT_NE(spaces_chunk_open(name.c_str(), &options), nullptr);
    then();
  });
}

// In a namespace of its own, since it would remove other people's abandoned chunks.
TEST(Prune, RemovesOnlyTheAbandonedAndOnlyWhenTold) {
  if (!Child([] { _exit(isolate_segments() ? 0 : 1); }).succeeded()) return leave_out("IPC namespaces");
  Child test([] {
    isolate_segments();
    text_of({"create", "persistent", "--size", "1M"});
    const Child user = creator_of("used");
    creator_of("crashed").kill();
    Child([] { shm::create_segment(shm::Key{77}, kMiB, shm::PageKind::kNormal); }).wait();
    // A forked child has no slot until it allocates, and still counts when its parent has died.
    const Shared<std::atomic<bool>> may_end;
    creator_of("inherited", [&] {
      if (fork() == 0) _exit(eventually([&] { return may_end->load(); }) ? 0 : 1);
    }).kill();

    EXPECT_THAT(text_of({"list"}), testing::ContainsRegex("crashed [^\n]* abandoned\n"));
    EXPECT_EQ(json_of({"prune"}).size(), 2);
    EXPECT_EQ(json_of({"list"}).size(), 5);
    EXPECT_THAT(text_of({"prune", "--yes"}), HasSubstr("removed 2 chunks"));
    EXPECT_EQ(lines_of(text_of({"--complete", "stats", ""})), (Words{"words", "inherited", "persistent", "used"}));
    EXPECT_EQ(json_of({"list"}).size(), 3);
    *may_end = true;
  });
  EXPECT_TRUE(test.succeeded());
}

TEST(Prune, RemovesOnlyTheSemaphoreSetsWhoseSegmentIsGone) {
  if (!Child([] { _exit(isolate_segments() ? 0 : 1); }).succeeded()) return leave_out("IPC namespaces");
  Child test([] {
    isolate_segments();
    const auto sets_in_use = [] {
      seminfo info{};
      semctl(0, 0, SEM_INFO, &info);
      return info.semusz;
    };
    const auto lose_a_segment = [] {
      const int id = json_of({"create", "lost", "--size", "1M"})["id"];
      EXPECT_EQ(shmctl(id, IPC_RMID, nullptr), 0);
      return id;
    };
    ASSERT_GE(semget(IPC_PRIVATE, 10, 0600), 0);
    text_of({"create", "kept", "--size", "1M"});
    const int segment = lose_a_segment();

    EXPECT_THAT(text_of({"prune"}), HasSubstr("--yes removes 1 semaphore set"));
    EXPECT_EQ(json_of({"prune"}), Json::array());
    EXPECT_TRUE(fails({"prune", "--json"}, 0, "1 semaphore set"));
    EXPECT_EQ(json_of({"prune", "--semaphores"}).at(0)["segment"], segment);
    EXPECT_EQ(sets_in_use(), 3);
    EXPECT_THAT(text_of({"prune", "--yes"}), HasSubstr("removed 1 semaphore set"));
    lose_a_segment();
    EXPECT_EQ(json_of({"prune", "--semaphores", "--yes"}).at(0)["removed"], true);
    EXPECT_EQ(sets_in_use(), 2);
  });
  EXPECT_TRUE(test.succeeded());
}

TEST(PermissionsAsRoot, DecideWhoMayReadAndWhoMayWrite) {
  const ScratchName secret;
  const ScratchName readable;
  text_of({"create", secret, "--size", "1M"});
  text_of({"create", readable, "--size", "1M", "--mode", "644"});
  // A copy, since the build may be in a folder that others cannot enter.
  const ScratchFolder folder;
  std::filesystem::copy_file(SPACESCTL, folder / "spacesctl");
  for (const char* name : {"", "spacesctl"}) std::filesystem::permissions(folder / name, std::filesystem::perms(0755));
  const auto as_nobody = [&](Words words) {
    words.insert(words.begin(), folder / "spacesctl");
    return run_program(words, [] { (void)!(setgid(65534) | setuid(65534)); });
  };
  EXPECT_THAT(as_nobody({"list"}).out, testing::AllOf(HasSubstr(readable + " "), Not(HasSubstr(secret + " "))));
  EXPECT_EQ(as_nobody({"stats", readable}).status, 0);
  for (const Words& words :
       {Words{"stats", secret}, Words{"remove", secret, "--force"}, Words{"ceiling", readable, "1M"},
        Words{"remove", readable}, Words{"remove", readable, "--force"}}) {
    const Outcome outcome = as_nobody(words);
    EXPECT_EQ(outcome.status, 1) << words.front();
    EXPECT_THAT(outcome.err, HasSubstr("owned by root"));
  }
}

}  // namespace
}  // namespace spaces::test
