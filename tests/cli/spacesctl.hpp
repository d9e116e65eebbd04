#pragma once

#include <gmock/gmock.h>
#include <sys/prctl.h>

#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>

#include "support/isolation.hpp"
#include "support/needs.hpp"
#include "support/program.hpp"
#include "support/staging.hpp"
#include "support/test_chunk.hpp"

// Running the real program.
namespace spaces::test {

using Json = nlohmann::json;
using Words = std::vector<std::string>;
using testing::HasSubstr;
using testing::Not;

inline Words with_spacesctl(Words words) {
  words.insert(words.begin(), SPACESCTL);
  return words;
}

inline Outcome spacesctl(const Words& words, const std::function<void()>& prepare = {}) {
  return run_program(with_spacesctl(words), prepare);
}

// What a command that must succeed prints.
inline std::string text_of(const Words& words) {
  const Outcome outcome = spacesctl(words);
  EXPECT_EQ(outcome.status, 0) << words.front() << ": " << outcome.err;
  return outcome.out;
}

inline Json json_of(Words words) {
  words.emplace_back("--json");
  return Json::parse(text_of(words));
}

inline Words lines_of(const std::string& text) {
  Words lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
}

inline std::vector<Json> walk_of(Words words) {
  words.insert(words.begin(), {"walk", "--json"});
  std::vector<Json> blocks;
  for (const std::string& line : lines_of(text_of(words))) blocks.push_back(Json::parse(line));
  return blocks;
}

// The element of an array that has this value in this field, or null.
inline Json entry_with(const Json& array, const std::string& field, const Json& value) {
  for (const Json& entry : array) {
    if (entry.at(field) == value) return entry;
  }
  return {};
}

inline Json listed(const std::string& name) { return entry_with(json_of({"list"}), "name", name); }

inline testing::AssertionResult fails(const Words& words, int status, std::string_view cause) {
  const Outcome outcome = spacesctl(words);
  return testing::AssertionResult(outcome.status == status && outcome.err.find(cause) != std::string::npos)
         << "status " << outcome.status << ": " << outcome.err;
}

// A bash script, in which $0 is spacesctl and $1 onwards are `words`.
inline Outcome run_script(const std::string& script, const Words& words = {}) {
  Words command{"bash", "-o", "pipefail", "-c", script, SPACESCTL};
  command.insert(command.end(), words.begin(), words.end());
  return run_program(command);
}

// Each verb that looks at one chunk, in each of its forms of output.
inline std::vector<Words> read_only_commands(const std::string& chunk) {
  return {{"stats", chunk},
          {"stats", chunk, "--json"},
          {"walk", chunk, "--peek", "--limit", "500"},
          {"walk", chunk, "--summary"},
          {"check", chunk},
          {"roots", chunk},
          {"map", chunk},
          {"map", chunk, "--svg"},
          {"top", chunk},
          {"metrics", chunk},
          {"diff", chunk, chunk},
          {"ceiling", chunk},
          {"quota", chunk}};
}

// A client with a name of its own, asleep after allocating.
inline Child client_of(SpacesChunk chunk, const char* name, std::size_t count, std::size_t size, unsigned flags = 0) {
  return sleeper([&] {
    prctl(PR_SET_NAME, name);
    for (std::size_t i = 0; i < count; ++i) ASSERT_NE(spaces_chunk_alloc(chunk, size, flags), nullptr);
  });
}

// A name for a chunk that the test has spacesctl make, and that is removed afterwards.
struct ScratchName : std::string {
  ScratchName() : std::string(unique_name()) {}
  explicit ScratchName(const std::string& suffix) : std::string(unique_name() + suffix) {}
  ~ScratchName() { spacesctl({"remove", "--force", "--", *this}); }
};

class ScratchFolder {
 public:
  ScratchFolder() { std::filesystem::create_directory(path_); }
  ~ScratchFolder() { std::filesystem::remove_all(path_); }

  [[nodiscard]] std::string operator/(const std::string& name) const { return path_ / name; }
  [[nodiscard]] bool is_empty() const { return std::filesystem::is_empty(path_); }

 private:
  std::filesystem::path path_ = std::filesystem::temp_directory_path() / ("spacesctl-" + unique_name());
};

inline std::string contents_of(const std::string& path) {
  return (std::ostringstream() << std::ifstream(path).rdbuf()).str();
}

}  // namespace spaces::test
