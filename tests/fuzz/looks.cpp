#include "looks.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <filesystem>

#include "support/isolation.hpp"

namespace spaces::test {

RuinOnShow::RuinOnShow(const StoredChunk& ruined)
    : segment_(ruined, unique_key()),
      file_(memfd_create("ruin", 0)),
      dump_(std::filesystem::temp_directory_path() / unique_name()) {
  if (ftruncate(file_, static_cast<off_t>(ruined.size)) != 0) throw std::runtime_error("cannot make a file");
  void* const bytes = mmap(nullptr, ruined.size, PROT_READ | PROT_WRITE, MAP_SHARED, file_, 0);
  ruined.copy_to(static_cast<std::uint8_t*>(bytes));
  munmap(bytes, ruined.size);
}

RuinOnShow::~RuinOnShow() {
  close(file_);
  unlink(dump_.c_str());
}

std::vector<Words> RuinOnShow::looks(std::size_t variant) const {
  const std::string chunk = (variant & 1U) != 0 ? "/proc/self/fd/" + std::to_string(file_)
                                                : "id:" + std::to_string(static_cast<int>(segment_.id()));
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
