#include "read_only_verbs.hpp"

#include <unistd.h>

#include <filesystem>

#include "support/isolation.hpp"

namespace spaces::test {

CorruptChunkCopies::CorruptChunkCopies(const StoredChunk& corrupted)
    : segment_(corrupted, unique_key()),
      file_(std::filesystem::temp_directory_path() / unique_name()),
      dump_(file_ + ".dump") {
  corrupted.copy_to_file(file_);
}

CorruptChunkCopies::~CorruptChunkCopies() {
  unlink(file_.c_str());
  unlink(dump_.c_str());
}

std::vector<Words> CorruptChunkCopies::read_only_commands(std::size_t variant) const {
  const std::string chunk = (variant & 1U) != 0 ? file_ : "id:" + std::to_string(static_cast<int>(segment_.id()));
  std::vector<Words> all{
      {"check", chunk},
      {"diff", chunk, chunk},
      {"doctor"},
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
