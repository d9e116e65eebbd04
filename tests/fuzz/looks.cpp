#include "looks.hpp"

#include <unistd.h>

#include <filesystem>

#include "support/isolation.hpp"

namespace spaces::test {

RuinOnShow::RuinOnShow(const StoredChunk& ruined)
    : segment_(ruined, unique_key()),
      file_(std::filesystem::temp_directory_path() / unique_name()),
      dump_(file_ + ".dump") {
  ruined.copy_to_file(file_);
}

RuinOnShow::~RuinOnShow() {
  unlink(file_.c_str());
  unlink(dump_.c_str());
}

std::vector<Words> RuinOnShow::looks(std::size_t variant) const {
  const std::string chunk = (variant & 1U) != 0 ? file_ : "id:" + std::to_string(static_cast<int>(segment_.id()));
  std::vector<Words> all{
      {"check", chunk},
      {"diff", chunk, chunk},
      {"dump", chunk, dump_, "--force"},
      {"list", "--all"},
      {"map", chunk},
      {"metrics", chunk},
      {"roots", chunk},
      {"stats", chunk, "--all"},
      {"top", chunk, "--interval", "10ms"},
      {"walk", chunk, "--peek"},
      {"walk", chunk, "--summary"},
  };
  for (Words& words : all) {
    if ((variant & 2U) != 0) words.emplace_back("--json");
  }
  all.push_back({"map", chunk, "--svg"});
  return all;
}

}  // namespace spaces::test
