#include <fcntl.h>
#include <gmock/gmock.h>

#include <cstring>
#include <filesystem>
#include <fstream>

#include "support/isolation.hpp"
#include "support/needs.hpp"
#include "support/outcome.hpp"
#include "support/program.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

const std::string kBin = BUILD_DIR "/bin/";
const std::string kDemo = EXAMPLES_DIR "/demo.sh";

std::string output_of(const std::vector<std::string>& words) {
  const Outcome outcome = run_program(words);
  EXPECT_EQ(outcome.status, 0) << outcome.out << outcome.err;
  return outcome.out;
}

std::string text_of(const std::filesystem::path& path) {
  std::ifstream file(path);
  return {std::istreambuf_iterator<char>(file), {}};
}

// Each has a folder of its own, and must leave no segment behind.
class Example : public testing::Test {
 protected:
  void SetUp() override { std::filesystem::create_directory(folder); }
  void TearDown() override {
    std::filesystem::remove_all(folder);
    EXPECT_EQ(spaces_chunk_open(name.c_str(), nullptr), nullptr);
    EXPECT_THAT(output_of({kBin + "spacesctl", "list"}), testing::Not(HasSubstr("demo-")));
  }

  const std::string name = unique_name();
  const std::filesystem::path folder = testing::TempDir() + name;
};

TEST_F(Example, DemoCountsAsGrepDoesThoughAWorkerIsKilled) {
  const std::string licenses = "/usr/share/common-licenses";
  if (!std::filesystem::exists(licenses)) return leave_out(licenses);
  const std::string screen = output_of({kDemo, kBin});
  for (const std::string word : {"the", "license", "warranty"}) {
    const std::string counter = "LC_ALL=C grep -rohE '[A-Za-z]+' " + licenses + " | grep -cix ";
    const int count = std::stoi(output_of({"sh", "-c", counter + word}));
    EXPECT_THAT(screen, HasSubstr(word + ": " + std::to_string(count) + " times"));
  }
  EXPECT_THAT(screen, ContainsRegex("had [1-9][0-9]* leased blocks, and now has none"));
  EXPECT_THAT(screen, ContainsRegex("no room for .* under its ceiling"));
}

TEST_F(Example, DemoTakesTheUsersFolder) {
  std::filesystem::create_directory(folder / "two words");
  std::ofstream(folder / "two words" / "-n") << "The end, THE end. the";
  std::ofstream(folder / "binary") << std::string("the\0the", 7);
  std::ofstream(folder / "empty").flush();
  EXPECT_THAT(output_of({kDemo, kBin, folder}), HasSubstr("the: 3 times in 1 files"));
}

TEST_F(Example, DemoSaysWhatIsWrongWithAFolder) {
  for (const auto& [path, cause] : {std::pair(folder, "holds no text file"), {folder / "none", "is not a folder"}}) {
    const Outcome outcome = run_program({kDemo, kBin, path});
    EXPECT_EQ(outcome.status, 1);
    EXPECT_THAT(outcome.err, HasSubstr(cause));
  }
}

TEST_F(Example, ConsumerPrintsWhatTheProducerRead) {
  Program producer({kBin + "producer_consumer", name, "produce"}, [] { dup2(open(__FILE__, O_RDONLY), STDIN_FILENO); });
  EXPECT_EQ(output_of({kBin + "producer_consumer", name, "consume"}), text_of(__FILE__));
  EXPECT_EQ(producer.finish().status, 0);
}

TEST_F(Example, SharedCacheEvictsAtItsCeiling) {
  std::size_t hits = 0;
  std::size_t evictions = 0;
  std::size_t footprint = 0;
  ASSERT_EQ(std::sscanf(output_of({kBin + "shared_cache", name}).c_str(), "%zu hits, %zu evictions, footprint %zu",
                        &hits, &evictions, &footprint),
            3);
  EXPECT_GT(hits, 1000);
  EXPECT_GT(evictions, 1000);
  EXPECT_LE(footprint, 4 * kMiB);
}

TEST_F(Example, WorkerPoolFinishesEveryJobAndLeaksNothing) {
  EXPECT_THAT(output_of({kBin + "worker_pool", name}),
              ContainsRegex("^664579 primes below 10000000\n[1-9][0-9]* kills, .* 0 blocks leaked"));
}

TEST_F(Example, ParserKeepsWithinItsBudget) {
  EXPECT_EQ(output_of({kBin + "parser", "1 + 2 * (3 - 4.5)", " 8/2/2 - 1 "}), "-2\n1\n");
  std::string long_sum = "1";
  for (int i = 0; i < 50'000; ++i) long_sum += "+1";
  const Outcome outcome = run_program({kBin + "parser", long_sum, "(1", "2 2", "+", std::string(100'000, '('), "6*7"});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_EQ(outcome.out, "42\n");
  EXPECT_THAT(outcome.err,
              ContainsRegex("^[^\n]*ceiling.*expected \\).*expected an operator.*expected a number.*too deep"));
}

TEST_F(Example, NotebookKeepsItsNotesInAFileThatMayBeCopied) {
  EXPECT_EQ(output_of({kBin + "notebook", folder / "notes", "first"}), "first\n");
  std::filesystem::copy(folder / "notes", folder / "copy");
  EXPECT_EQ(output_of({kBin + "notebook", folder / "copy", "second", "third"}), "third\nsecond\nfirst\n");
  EXPECT_EQ(output_of({kBin + "notebook", folder / "notes"}), "first\n");
}

TEST_F(Example, ContainersOutliveTheirPrograms) {
  output_of({kBin + "containers", name, "add", "sea stories and other long tales", "Typhoon"});
  output_of({kBin + "containers", name, "add", "poems", "Leaves of Grass, second edition"});
  output_of({kBin + "containers", name, "add", "sea stories and other long tales", "Moby-Dick"});
  EXPECT_EQ(output_of({kBin + "containers", name, "list"}),
            "poems: Leaves of Grass, second edition\n"
            "sea stories and other long tales: Typhoon\n"
            "sea stories and other long tales: Moby-Dick\n");
  // A reader that dies holding the lock, of SIGPIPE, costs no title.
  output_of(
      {"bash", "-c", R"("$0" "$1" add numbers $(seq 20000) && "$0" "$1" list | head -1)", kBin + "containers", name});
  EXPECT_EQ(std::ranges::count(output_of({kBin + "containers", name, "list"}), '\n'), 20003);
  output_of({kBin + "containers", name, "remove"});
}

TEST_F(Example, ThePortDoesWhatItDidBefore) {
  for (const char* const program : {"port_before", "port_after"}) {
    output_of({kBin + program, name, "red", "the team with a very long name", "red"});
    output_of({kBin + program, name, "blue", "red"});
    EXPECT_EQ(output_of({kBin + program, name}), "blue 1\nred 3\nthe team with a very long name 1\n") << program;
  }
}

#ifndef LIBRARY_IS_SANITIZED  // such a library cannot be loaded into a program that is not
TEST_F(Example, PythonReadsAndAllocates) {
  const TestChunk chunk;
  ASSERT_TRUE(
      spaces_chunk_set_root(chunk, "request", nullptr, std::memcpy(spaces_chunk_alloc(chunk, 6, 0), "hello", 6)));
  output_of({"env", "LD_LIBRARY_PATH=" BUILD_DIR "/lib", EXAMPLES_DIR "/attach.py", chunk.name()});
  EXPECT_STREQ(static_cast<char*>(spaces_chunk_get_root(chunk, "reply")), "HELLO");
  EXPECT_TRUE(is_whole(chunk, 2));
}
#endif

}  // namespace
}  // namespace spaces::test
