#include "cli/spacesctl.hpp"

namespace spaces::test {
namespace {

Words completions_of(const Words& typed) {
  Words words{SOURCE_FOLDER "/cli/spacesctl.bash"};
  words.insert(words.end(), typed.begin(), typed.end());
  return lines_of(run_script(R"(source "$1"; shift; COMP_WORDS=(spacesctl "$@"); COMP_CWORD=$#; _spacesctl "$0"
                                for word in "${COMPREPLY[@]}"; do echo "$word"; done)",
                             words)
                      .out);
}

TEST(Usage, EveryVerbAndOptionIsInTheHelpTheManualAndTheDocs) {
  const Outcome manual = run_script(R"(groff -t -man -wmac -Tascii -P-cbou -rLL=200n "$1")", {MANUAL});
  EXPECT_EQ(manual.err, "");
  const std::string docs = contents_of(SOURCE_FOLDER "/docs/spacesctl.md");
  const std::string general = text_of({"--help"});
  const Words verbs = completions_of({""});
  EXPECT_THAT(verbs, testing::IsSupersetOf({"list", "walk", "dump", "restore"}));
  for (const std::string& verb : verbs) {
    const std::string help = text_of({verb, "--help"});
    EXPECT_THAT(general, HasSubstr("\n  " + verb + " "));
    EXPECT_THAT(help.substr(help.find("Examples:")), HasSubstr("  spacesctl " + verb));
    EXPECT_THAT(manual.out, HasSubstr("spacesctl " + verb));
    EXPECT_NE(docs.find("`" + verb), std::string::npos) << verb;
    for (const std::string& option : completions_of({verb, "--"})) {
      EXPECT_NE(docs.find(option), std::string::npos) << verb << " " << option;
    }
  }
}

TEST(Usage, AMistakeExitsWithTwoAndNamesItsCause) {
  EXPECT_TRUE(fails({}, 2, "Usage:"));
  EXPECT_TRUE(fails({"stast", "x"}, 2, R"(did you mean "stats"?)"));
  EXPECT_TRUE(fails({"--json", "list"}, 2, "after the verb"));
  EXPECT_TRUE(fails({"walk", "x", "--limt", "3"}, 2, R"(did you mean "--limit"?)"));
  EXPECT_TRUE(fails({"walk", "x", "--limit", "-3"}, 2, "whole number"));
  EXPECT_TRUE(fails({"walk", "x", "--limit"}, 2, "--limit"));
  EXPECT_TRUE(fails({"walk", "x", "--peek", "1G"}, 2, "4 KiB"));
  EXPECT_TRUE(fails({"stats"}, 2, "CHUNK is missing"));
  EXPECT_TRUE(fails({"stats", ""}, 2, "empty"));
  EXPECT_TRUE(fails({"stats", "a", "b"}, 2, "too many"));
  EXPECT_TRUE(fails({"stats", "0xzz"}, 2, "not a key"));
  EXPECT_TRUE(fails({"stats", "id:"}, 2, "segment's id"));
  EXPECT_TRUE(fails({"stats", std::string(64, 'n')}, 2, "63 bytes"));
  EXPECT_TRUE(fails({"create", "x"}, 2, "give --ceiling SIZE"));
  EXPECT_TRUE(fails({"create", "x", "--ceiling", "none"}, 2, "give --ceiling SIZE"));
  EXPECT_TRUE(fails({"create", "x", "--ceiling", "5T"}, 2, "over the limit"));
  EXPECT_TRUE(fails({"create", "x", "--ceiling", "1M", "--owner", "no-such-user"}, 2, "not a user"));
  EXPECT_TRUE(fails({"restore", "x", "--group", "no-such-group"}, 2, "not a group"));
  EXPECT_TRUE(fails({"create", "x", "--size", "lots"}, 2, "not a size"));
  EXPECT_TRUE(fails({"create", "x", "--size", "0"}, 2, "size of 0"));
  EXPECT_TRUE(fails({"create", "x", "--size", "1E"}, 2, "over the limit"));
  EXPECT_TRUE(fails({"create", "x", "--size", "1M", "--size", "2M"}, 2, "--size is given more than once"));
  EXPECT_TRUE(fails({"create", "a/b", "--size", "1M"}, 2, "cannot name a chunk"));
  EXPECT_TRUE(fails({"top", "--interval", "0"}, 2, "at least"));
}

TEST(Usage, AListOfWordsArrivesAsItWasTyped) {
  EXPECT_TRUE(fails({"run", "--stast", "true"}, 2, R"(did you mean "--stats"?)"));
  for (const char* verb : {"top", "metrics"}) {
    EXPECT_TRUE(fails({verb, "[a,b]", "--json"}, 1, R"("[a,b]" does not exist)"));
    EXPECT_TRUE(fails({verb, "a", "--jsno"}, 2, "there is no option"));
  }
}

TEST(Usage, AWrongNameSuggestsTheNearest) {
  const ScratchName name("-orders");
  text_of({"create", name, "--size", "1M"});
  const std::string typed = name.substr(0, name.size() - 3) + "res";
  for (const char* verb : {"stats", "check", "remove", "reap"}) {
    EXPECT_TRUE(fails({verb, typed}, 1, "did you mean \"" + name + "\"?")) << verb;
  }
  EXPECT_THAT(run_script(R"(cd /etc && "$0" stats passwd)").err, HasSubstr(R"(write "./passwd")"));
}

TEST(Usage, CompletionOffersChunksAndQuotesThem) {
  const ScratchName name(" $(x)");
  text_of({"create", name, "--size", "1M"});
  const std::string start = name.substr(0, name.find(' '));
  EXPECT_EQ(completions_of({"walk", "--limit", "3", start}), Words{start + R"(\ \$\(x\))"});
  EXPECT_EQ(completions_of({"walk", "--limit", start}), Words{});
  EXPECT_EQ(completions_of({"create", start}), Words{});
  EXPECT_EQ(completions_of({"walk", "x", "--mi"}), Words{"--min-size"});
  EXPECT_EQ(completions_of({"res"}), Words{"restore"});
}

TEST(Usage, OutputEndsQuietlyWhenItsReaderLeavesAndLoudlyWhenItIsLost) {
  const TestChunk chunk;
  const Child client = client_of(chunk, "many", 50'000, 16);
  for (const char* script : {R"("$0" walk "$1" | head -1)", R"(trap '' PIPE; "$0" walk "$1" --json | head -1)",
                             R"("$0" top "$1" --count 0 --interval 10ms | head -1)"}) {
    const Outcome outcome = run_script(script, {chunk.name()});
    EXPECT_EQ(outcome.status, 0) << script;
    EXPECT_EQ(outcome.err, "");
    EXPECT_EQ(lines_of(outcome.out).size(), 1);
  }
  const Outcome full = run_script(R"("$0" stats "$1" > /dev/full)", {chunk.name()});
  EXPECT_EQ(full.status, 1);
  EXPECT_THAT(full.err, HasSubstr("No space left"));
}

}  // namespace
}  // namespace spaces::test
