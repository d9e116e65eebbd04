#include <sys/stat.h>

#include <cstring>
#include <random>

#include "cli/spacesctl.hpp"
#include "region/pages/page_lock.hpp"

namespace spaces::test {
namespace {

Child stopped_in_mutex(const TestChunk& chunk) {
  Child holder = sleeper([&] {
    prctl(PR_SET_NAME, "holder");
    static const region::Mapping mapping{chunk.tables(), region::Backing(chunk.segment())};
    static const region::PageLock guard(mapping);
  });
  holder.stop();
  return holder;
}

void expect_holder_is_named(const TestChunk& chunk, const Child& holder, const char* field) {
  const std::string named = "process " + std::to_string(holder.pid()) + " (holder), which is stopped";
  for (const char* verb : {"stats", "walk", "check", "top", "map", "roots"}) {
    const Outcome outcome = spacesctl({verb, chunk.name()});
    EXPECT_EQ(outcome.status, 0) << verb;
    EXPECT_THAT(outcome.out + outcome.err, HasSubstr(named)) << verb;
  }
  EXPECT_EQ(listed(chunk.name())[field]["pid"], holder.pid());
  for (const char* verb : {"reap", "shrink"}) EXPECT_TRUE(fails({verb, chunk.name(), "--timeout", "0"}, 1, named));
  EXPECT_EQ(json_of({"ceiling", chunk.name(), "32M"})["ceiling"], 32 * kMiB);
}

TEST(StoppedClient, InsideTheMutexIsNamedAndStallsNoVerb) {
  const TestChunk chunk;
  Child holder = stopped_in_mutex(chunk);
  expect_holder_is_named(chunk, holder, "mutex_holder");
  holder.kill();
  EXPECT_EQ(json_of({"check", chunk.name()})["awaits_repair"], true);
  text_of({"reap", chunk.name()});
  EXPECT_EQ(json_of({"stats", chunk.name()})["repairs"], 1);
}

TEST(StoppedClient, WithTheChunksLockIsNamedAndStallsNoVerb) {
  const TestChunk chunk;
  const Child holder = sleeper([&] {
    prctl(PR_SET_NAME, "holder");
    spaces_chunk_lock(chunk);
  });
  holder.stop();
  expect_holder_is_named(chunk, holder, "lock_holder");
}

// A persistent chunk that this process can write to without being its client, so that no call of ours meets the damage.
class Corruption : public testing::Test {
 protected:
  Corruption() {
    text_of({"create", name, "--size", "4M"});
    Child([&] {
      SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
      for (std::size_t size = 16; size < 300 * kKiB; size += size / 2)
        spaces_chunk_alloc(chunk, size, SPACES_FLAG_LEASED);
      spaces_chunk_set_root(chunk, "root", nullptr, spaces_chunk_alloc(chunk, 16, 0));
    }).wait();
    EXPECT_TRUE(shm::attach_segment(*shm::find_segment(shm::key_for_name(name)), tables.bytes()));
  }
  ~Corruption() override { shm::unmap(tables.bytes()); }

  const ScratchName name;
  const region::Tables tables{shm::reserve_aligned(4 * kMiB, 2 * kMiB).data(), *region::Geometry::for_size(4 * kMiB)};
};

TEST_F(Corruption, IsFoundByCheckAndLeftAloneByUpkeep) {
  region::StateCell& word = tables.next_slab({})->words[0];
  word.store(region::StateWord::free(base::SizeClass::kLargest));
  const Outcome check = spacesctl({"check", name, "--json"});
  EXPECT_EQ(check.status, 1);
  EXPECT_EQ(Json::parse(check.out)["ok"], false);
  EXPECT_EQ(Json::parse(check.out)["problems"][0]["offset"], tables.offset_of(reinterpret_cast<std::byte*>(&word)));
  EXPECT_TRUE(fails({"shrink", name}, 1, "left as it is"));

  const ScratchFolder folder;
  const ScratchName copy;
  EXPECT_TRUE(fails({"dump", name, folder / "dump"}, 1, "copied as it is"));
  EXPECT_EQ(spacesctl({"check", folder / "dump", "--json"}).out, check.out);
  EXPECT_TRUE(fails({"restore", folder / "dump", copy}, 1, "--salvage"));
  text_of({"restore", folder / "dump", copy, "--salvage"});
  EXPECT_EQ(json_of({"check", copy})["ok"], true);
}

TEST_F(Corruption, OfTheHeaderIsListedAndCanBeRemoved) {
  tables.header().identity.version = 9;
  for (const char* verb : {"stats", "check"}) EXPECT_TRUE(fails({verb, name}, 1, "format version 9")) << verb;
  tables.header().identity.version = region::kFirstFormat;
  tables.header().identity.size += 1;
  EXPECT_EQ(listed(name)["state"], "unreadable");
  EXPECT_EQ(listed(name)["footprint"], nullptr);
  EXPECT_EQ(Json::parse(spacesctl({"check", name, "--json"}).out)["ok"], false);
  EXPECT_TRUE(fails({"remove", name}, 1, "--force"));
  text_of({"remove", name, "--force"});
}

TEST_F(Corruption, OfAnyKindEndsEachVerbCleanlyAndSalvagesToASoundChunk) {
  const std::span<std::byte> metadata =
      tables.bytes().first(tables.geometry().pages.extent.offset).subspan(sizeof(region::Identity));
  const std::vector<std::byte> whole(metadata.begin(), metadata.end());
  const ScratchFolder folder;
  for (unsigned seed = 0; seed < 4; ++seed) {
    std::mt19937 random(seed);
    std::ranges::copy(whole, metadata.begin());
    if (seed == 0) std::ranges::fill(metadata, std::byte{0xff});
    const unsigned one_in = 1U << (4 * seed) >> 4;
    for (std::byte& byte : metadata) {
      if (seed != 0 && random() % one_in == 0) byte = static_cast<std::byte>(random());
    }
    const ScratchName copy;
    std::vector<Words> commands = read_only_commands(name);
    commands.insert(commands.end(), {{"list"}, {"reap", name}, {"dump", name, folder / "dump", "--force"}});
    for (const Words& words : commands) {
      const Outcome outcome = spacesctl(words);
      EXPECT_LE(outcome.status, 1) << words.front() << ", seed " << seed;
      for (const std::string& line : lines_of(outcome.err)) EXPECT_THAT(line, testing::StartsWith("spacesctl: "));
    }
    text_of({"restore", folder / "dump", copy, "--salvage"});
    EXPECT_EQ(json_of({"check", copy})["problems"], Json::array()) << "seed " << seed;
  }
}

TEST(Files, ThatAreNoChunkAreRefusedAtOnce) {
  const ScratchFolder folder;
  ASSERT_EQ(mkfifo((folder / "fifo").c_str(), 0600), 0);
  std::ofstream(folder / "empty").flush();
  std::ofstream(folder / "text") << std::string(5000, 'x');
  for (const char* verb : {"stats", "restore"}) {
    EXPECT_TRUE(fails({verb, folder / "fifo"}, 1, "not a regular file"));
    EXPECT_TRUE(fails({verb, folder / ""}, 1, "not a regular file"));
    EXPECT_TRUE(fails({verb, folder / "empty"}, 1, "only 0 bytes"));
    EXPECT_TRUE(fails({verb, folder / "text"}, 1, "not a Spaces chunk"));
    EXPECT_TRUE(fails({verb, folder / "missing"}, 1, "No such file"));
  }
}

}  // namespace
}  // namespace spaces::test
