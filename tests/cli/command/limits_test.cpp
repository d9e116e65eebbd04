#include "support/limits.hpp"

#include <cstring>

#include "cli/spacesctl.hpp"

namespace spaces::test {
namespace {

// A persistent chunk with a root, and a dump of it.
class Limits : public testing::Test {
 protected:
  Limits() {
    text_of({"create", name, "--size", "64M"});
    Child([&] {
      SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
      spaces_chunk_set_root(chunk, "root", nullptr, std::memset(spaces_chunk_alloc(chunk, kMiB, 0), 1, kMiB));
    }).wait();
    text_of({"dump", name, dump});
  }

  [[nodiscard]] std::vector<Words> every_verb() const {
    std::vector<Words> commands = read_only_commands(name);
    commands.insert(commands.end(), {{"list"},
                                     {"reap", name},
                                     {"shrink", name},
                                     {"ceiling", name, "none"},
                                     {"stats", dump},
                                     {"dump", name, folder / "second", "--force"},
                                     {"restore", dump, copy},
                                     {"remove", copy},
                                     {"create", copy, "--size", "64M"},
                                     {"remove", copy, "--force"}});
    return commands;
  }

  // Each verb does what it does without the limit, or fails and names the limit. Returns how many failed.
  int run_every_verb(Resource resource, rlim_t value, const std::string& ulimit) {
    int failures = 0;
    for (const Words& words : every_verb()) {
      const Outcome outcome = spacesctl(words, with_limit(resource, value));
      if (outcome.status == 0 && words.front() == "list") {
        EXPECT_THAT(outcome.out + outcome.err, testing::AnyOf(HasSubstr(name), HasSubstr(ulimit)));
      }
      if (outcome.status == 0) continue;
      ++failures;
      EXPECT_EQ(outcome.status, 1) << words.front() << " under " << value;
      EXPECT_THAT(outcome.err, HasSubstr(ulimit)) << words.front() << " under " << value;
      text_of(words);  // it left nothing in the way
    }
    EXPECT_EQ(json_of({"check", name})["ok"], true);
    return failures;
  }

  const ScratchName name;
  const ScratchName copy;
  const ScratchFolder folder;
  const std::string dump = folder / "dump";
};

TEST_F(Limits, ClosedStandardStreamsHinderNoVerbAndDamageNoFile) {
  for (const Words& words : every_verb())
    EXPECT_EQ(spacesctl(words, close_standard_streams).status, 0) << words.front();
  EXPECT_EQ(spacesctl({"shrink", dump}, close_standard_streams).status, 1);
  EXPECT_TRUE(contents_of(folder / "second").starts_with("SPACES\r\n"));
  for (const std::string& file : {dump, folder / "second"}) EXPECT_EQ(json_of({"stats", file})["live_bytes"], kMiB);
}

TEST_F(Limits, OnFileSizeIsNamedAndLeavesNoPartOfADump) {
  EXPECT_EQ(run_every_verb(RLIMIT_FSIZE, kMiB, "ulimit -f"), 1);
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(folder / ""), {}), 2);
}

// A sanitizer's runtime reserves terabytes of address space, and needs descriptors of its own.
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)

TEST_F(Limits, OnAddressSpaceIsNamed) {
  EXPECT_GT(run_every_verb(RLIMIT_AS, 40 * kMiB, "ulimit -v"), 15);
  EXPECT_GT(run_every_verb(RLIMIT_AS, 110 * kMiB, "ulimit -v"), 0);
  EXPECT_EQ(run_every_verb(RLIMIT_AS, 400 * kMiB, "ulimit -v"), 0);
}

TEST_F(Limits, OnAddressSpaceMakesNoSecondChunkOfOneName) {
  text_of({"create", copy, "--size", "1G", "--key", std::to_string(unique_key())});
  const Outcome second = spacesctl({"create", copy, "--size", "1M"}, with_limit(RLIMIT_AS, 200 * kMiB));
  EXPECT_EQ(second.status, 1);
  EXPECT_FALSE(shm::find_segment(shm::key_for_name(copy)));
}

TEST_F(Limits, OnDescriptorsIsNamed) { EXPECT_GT(run_every_verb(RLIMIT_NOFILE, 4, "ulimit -n"), 0); }

#endif

TEST(Remove, OfAChunkThatTakesLongToFreeSucceeds) {
  const ScratchName name;
  text_of({"create", name, "--size", "1200M"});
  ASSERT_TRUE(Child([&] {
                void* const block = spaces_chunk_alloc(spaces_chunk_open(name.c_str(), nullptr), kGiB, 0);
                ASSERT_NE(block, nullptr);
                std::memset(block, 1, kGiB);
              }).succeeded());
  EXPECT_THAT(text_of({"remove", name}), HasSubstr("removed"));
  EXPECT_FALSE(shm::find_segment(shm::key_for_name(name)));
}

}  // namespace
}  // namespace spaces::test
