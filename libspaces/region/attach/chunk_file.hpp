#pragma once

#include <sys/stat.h>

#include <optional>

#include "region/attach/create.hpp"

namespace spaces::region {

// A new file starts with these bytes, which become the magic when the chunk is whole. A file is made anew only if it is
// empty or starts with them, so that no other file is ever overwritten.
inline constexpr std::array<char, 8> kUnfinished{'S', 'P', 'A', 'C', 'E', 'S', '.', '.'};

// Describes a system call on a chunk's file that failed with this errno.
void report_file_failure(const char* path, const char* verb, int error, Fault& fault);

// A file chunk that is being opened. While this object exists, no other process is creating or opening the same file.
class ChunkFile {
 public:
  // Creates the file if it is missing and the spec's size is not 0. Fails with BUSY while another process is opening
  // it.
  static std::optional<ChunkFile> try_open(const char* path, const SharedSpec& spec, Fault& fault);
  static constexpr std::chrono::microseconds kRetryEvery{500};

  ChunkFile(ChunkFile&& other) noexcept;
  ChunkFile& operator=(ChunkFile&&) = delete;
  ~ChunkFile();

  [[nodiscard]] shm::FileId id() const { return {status_.st_dev, status_.st_ino}; }

  // Maps the chunk, making it first if the file is empty or its creator died. If nobody else is using it, whatever its
  // last users left is cleared up, since they may have run in another boot. The mapping takes over the file. The
  // caller may take no lock before Membership::enter and mutexes_are_usable agree.
  std::optional<Mapping> map(const SharedSpec& spec, Fault& fault);

 private:
  ChunkFile(const char* path, shm::File file) : path_(path), file_(file) {}

  std::optional<Mapping> make(const SharedSpec& spec, Fault& fault);
  std::optional<Mapping> map_existing(const Identity& identity, ChunkFlags flags, Fault& fault);
  std::optional<Mapping> map_at(std::span<std::byte> reserved, const Geometry& geometry, Fault& fault) const;
  bool take_over(const Mapping& mapping, Fault& fault) const;
  [[nodiscard]] ChunkLabel label() const { return {path_}; }

  const char* path_;
  shm::File file_;
  struct stat status_ {};
  bool is_mapped_ = false;
};

}  // namespace spaces::region
