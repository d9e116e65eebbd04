#include <sys/resource.h>
#include <sys/stat.h>

#include <random>

#include "cli/spacesctl.hpp"
#include "support/outcome.hpp"
#include "support/stamp.hpp"

namespace spaces::test {
namespace {

struct Link {
  Link* next;
  StampedBlock payload;
};

// A list under the root "list", with payloads from 16 bytes to huge. Returns how many blocks it has.
std::size_t build_list(SpacesChunk chunk) {
  Link* head = nullptr;
  std::size_t blocks = 0;
  for (std::size_t size = 16; size <= 8 * kMiB; size *= 2, blocks += 2) {
    const StampedBlock payload = StampedBlock::stamp(spaces_chunk_alloc(chunk, size, 0), size, size);
    head = new (spaces_chunk_alloc(chunk, sizeof(Link), 0)) Link{head, payload};
  }
  EXPECT_TRUE(spaces_chunk_set_root(chunk, "list", nullptr, head));
  return blocks;
}

std::size_t intact_blocks(SpacesChunk chunk) {
  std::size_t blocks = 0;
  for (auto* link = static_cast<Link*>(spaces_chunk_get_root(chunk, "list")); link != nullptr; link = link->next) {
    if (link->payload.is_intact() && spaces_chunk_ptr_check(chunk, link->payload.start) == SPACES_PTR_OK) blocks += 2;
  }
  return blocks;
}

class Dump : public testing::Test {
 protected:
  // In a child that has let go of the original, which has the same address.
  void in_restored(const std::string& name, const std::function<void(SpacesChunk)>& check) const {
    Child user([&] {
      spaces_chunk_destroy(chunk);
      SpacesChunk restored = spaces_chunk_open(name.c_str(), nullptr);
      ASSERT_NE(restored, nullptr) << spaces_last_error_message();
      check(restored);
    });
    EXPECT_TRUE(user.succeeded());
  }

  const TestChunk chunk{4 * kGiB};
  const std::size_t blocks = build_list(chunk);
  const ScratchFolder folder;
  const std::string file = folder / "dump";
};

TEST_F(Dump, IsSparseAndReadsLikeTheChunk) {
  ASSERT_NE(spaces_chunk_alloc(chunk, 100 * kMiB, 0), nullptr);  // never touched
  text_of({"dump", chunk.name(), file});
  struct stat status {};
  ASSERT_EQ(stat(file.c_str(), &status), 0);
  EXPECT_EQ(status.st_size, 4 * kGiB);
  EXPECT_LT(status.st_blocks * 512, 20 * kMiB);
  EXPECT_EQ(status.st_mode & 0777, 0600);

  for (const Words& words : read_only_commands(file)) text_of(words);
  const auto as_in_a_dump = [](auto entries) {
    for (Json& entry : entries) entry["local_pid"] = nullptr;
    return entries;
  };
  EXPECT_EQ(walk_of({file, "--peek"}), as_in_a_dump(walk_of({chunk.name(), "--peek"})));
  EXPECT_EQ(json_of({"roots", file}), as_in_a_dump(json_of({"roots", chunk.name()})));
  EXPECT_EQ(json_of({"map", file})["runs"], json_of({"map", chunk.name()})["runs"]);
  const Json dumped = json_of({"stats", file});
  const Json live = json_of({"stats", chunk.name()});
  for (const char* field : {"name", "key", "address", "footprint", "live_bytes", "size_classes"}) {
    EXPECT_EQ(dumped[field], live[field]) << field;
  }
  EXPECT_EQ(dumped["clients"][0]["alive"], nullptr);
  EXPECT_TRUE(fails({"walk", file, "--dead"}, 0, "not known in a dump"));
  spaces_chunk_alloc(chunk, 48, 0);
  EXPECT_EQ(json_of({"diff", file, chunk.name()})["bytes_change"], 48);
}

TEST_F(Dump, RestoresRootsAndPointersAndBuriesTheOldClients) {
  spaces_chunk_set_ceiling(chunk, 200 * kMiB);
  const Child holder = sleeper([&] {
    spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED);
    spaces_chunk_lock(chunk);
  });
  text_of({"dump", chunk.name(), file});
  EXPECT_TRUE(fails({"restore", file}, 1, "exists already"));
  text_of({"remove", chunk.name(), "--force"});
  const Json restored = json_of({"restore", file});
  EXPECT_EQ(restored["freed_blocks"], 1);
  EXPECT_EQ(restored["ceiling"], 200 * kMiB);
  EXPECT_EQ(restored["state"], "idle");
  EXPECT_EQ(restored["clients"][0]["alive"], false);
  kill(holder.pid(), SIGKILL);

  in_restored(chunk.name(), [&](SpacesChunk copy) {
    EXPECT_EQ(spaces_chunk_lock(copy), SPACES_LOCK_RECOVERED);
    spaces_chunk_unlock(copy);
    for (std::size_t size = 16; size < kMiB; size *= 2) StampedBlock::stamp(spaces_chunk_alloc(copy, size, 0), size, 1);
    EXPECT_EQ(intact_blocks(copy), blocks);
    EXPECT_TRUE(is_whole(copy, blocks + 16));
    EXPECT_TRUE(spaces_chunk_free(spaces_chunk_get_root(copy, "list")));
  });
  text_of({"remove", chunk.name()});
}

TEST_F(Dump, OfABusyChunkIsSoundAndKeepsWhatStoodStill) {
  const Child busy([&] {
    std::mt19937 random(3);
    for (std::array<void*, 64> held{};;) {
      void*& block = held[random() % held.size()];
      spaces_chunk_free(block);
      block =
          spaces_chunk_alloc(chunk, 1 + random() % (16U << random() % 20), random() % 2 != 0 ? SPACES_FLAG_LEASED : 0);
      if (random() % 64 == 0) spaces_chunk_shrink(chunk);
    }
  });
  for (int round = 0; round < 2; ++round) {
    const ScratchName copy;
    EXPECT_EQ(json_of({"dump", chunk.name(), file, "--force"})["busy"], true);
    EXPECT_TRUE(fails({"restore", file, copy}, 0, "same address"));
    in_restored(copy, [&](SpacesChunk restored) {
      EXPECT_TRUE(spaces_chunk_check(restored)) << spaces_last_error_message();
      EXPECT_EQ(intact_blocks(restored), blocks);
    });
  }
}

TEST_F(Dump, LosesNothingWhenItCannotBeMade) {
  const Outcome too_large = spacesctl({"dump", chunk.name(), file}, [] {
    const rlimit limit{kMiB, kMiB};
    setrlimit(RLIMIT_FSIZE, &limit);
  });
  EXPECT_THAT(too_large.err, HasSubstr("File too large"));
  const Outcome interrupted = spacesctl({"dump", chunk.name(), file}, [] {
    sigset_t held;
    sigemptyset(&held);
    sigaddset(&held, SIGTERM);
    sigprocmask(SIG_BLOCK, &held, nullptr);
    kill(getpid(), SIGTERM);
  });
  EXPECT_THAT(interrupted.err, HasSubstr("interrupted"));
  EXPECT_TRUE(folder.is_empty());

  std::ofstream(file) << "precious";
  EXPECT_TRUE(fails({"dump", chunk.name(), file}, 1, "--force"));
  EXPECT_EQ(contents_of(file), "precious");
  text_of({"dump", chunk.name(), file, "--force"});
  EXPECT_TRUE(fails({"map", file, "--svg", file}, 1, "left as it is"));
  EXPECT_TRUE(fails({"dump", file, file, "--force"}, 2, "over itself"));
  EXPECT_TRUE(fails({"shrink", file}, 1, "is a dump"));
  std::filesystem::resize_file(file, kGiB);
  EXPECT_TRUE(fails({"restore", file}, 1, "truncated"));
}

}  // namespace
}  // namespace spaces::test
