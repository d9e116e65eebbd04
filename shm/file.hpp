#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "shm/memory.hpp"

// Files that back chunks. A function that fails returns false or nothing, and sets errno. None is a cancellation point.
namespace spaces::shm {

enum class File : int { kNone = -1 };

struct FileId {
  dev_t device = 0;
  ino_t inode = 0;

  bool operator==(const FileId&) const = default;
};

// As open(2) with O_CLOEXEC, but the descriptor is never 0, 1 or 2, even for an instant. In a program that has closed
// those, whatever any thread prints would otherwise overwrite the file. Returns kNone on failure.
File open_file(const char* path, int flags, mode_t mode);
void close_file(File file);

// Advisory locks, each on a byte of its own. They belong to the open file, so they last as long as any descriptor or
// mapping of it does, through a fork, and end with a kill or a reboot.
enum class FileLock : std::uint8_t {
  kInUse = 0,         // shared by all who have the file mapped
  kOpening = 1,       // held by one at a time
  kKnowsFormat2 = 2,  // shared by all who have the file mapped, except programs of release 0.1.0
};
// Fails with EAGAIN if another holds the lock.
bool try_lock_file(File file, FileLock lock);
void unlock_file(File file, FileLock lock);
bool is_in_use_by_another(File file);

// Maps the file over `reserved`.
bool map_file(File file, std::span<std::byte> reserved, Access access = Access::kReadWrite);
// Maps the whole file read-only, at any address. Returns an empty span on failure.
std::span<std::byte> map_file_read_only(File file);

// A byte that is locked only to show that a process lives. These bytes lie past those of FileLock.
enum class LockedByte : std::uint64_t {};

// A descriptor that the library keeps open between calls. The program may close it at any time, and reuse its number.
// So it is checked before each use, and is used for nothing that could change another file's contents.
class KeptFile {
 public:
  KeptFile() = default;
  KeptFile(File file, FileId id);
  // Keeps no descriptor, and opens `path` for each question. The caller keeps the path alive, and does not call close.
  KeptFile(const char* path, FileId id) : id_(id), path_(path) {}

  // Keeps a copy of the file's path, by which it can be opened again where there is no /proc.
  void remember_path(const char* path);

  [[nodiscard]] FileId id() const { return id_; }
  // Gives disk blocks to `mapped`, which is at `offset` in the file, so that writing to it cannot raise SIGBUS.
  [[nodiscard]] bool reserve_disk(std::size_t offset, std::span<std::byte> mapped) const;

  // Takes a shared lock that lasts until the returned range is unmapped, or this process ends or calls exec. Closing
  // descriptors does not release it, and a forked child does not inherit it. No thread may fork during the call.
  // Returns an empty span on failure.
  [[nodiscard]] std::span<std::byte> lock_while_mapped(LockedByte byte) const;
  // Returns how many of `count` bytes from `first` on are locked, or nothing if the file cannot be asked.
  [[nodiscard]] std::optional<std::size_t> count_locked(LockedByte first, std::uint64_t count) const;

  // Returns true only if it is certain that every holder of FileLock::kInUse also holds kKnowsFormat2. Without /proc,
  // that is known only when there is no other holder.
  [[nodiscard]] bool all_users_know_format_2() const;

  void close() const;

 private:
  [[nodiscard]] bool is_still_ours() const;
  [[nodiscard]] File open_again() const;

  File file_ = File::kNone;
  FileId id_;
  const char* path_ = nullptr;
};

}  // namespace spaces::shm
