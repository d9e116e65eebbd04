#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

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
  kInUse = 0,    // shared by all who have the file mapped
  kOpening = 1,  // held by one at a time
};
// Fails with EAGAIN if another holds the lock.
bool try_lock_file(File file, FileLock lock);
void unlock_file(File file, FileLock lock);
bool is_in_use_by_another(File file);

// Maps the file for writing over `reserved`.
bool map_file(File file, std::span<std::byte> reserved);
// Maps the whole file read-only, at any address. Returns an empty span on failure.
std::span<std::byte> map_file_read_only(File file);

// A descriptor that the library keeps open between calls. The program may close it at any time, and reuse its number.
// So it is checked before each use, and is used for nothing that could change another file's contents.
class KeptFile {
 public:
  KeptFile() = default;
  KeptFile(File file, FileId id);

  [[nodiscard]] FileId id() const { return id_; }

  // Gives disk blocks to `mapped`, which is at `offset` in the file, so that writing to it cannot raise SIGBUS.
  [[nodiscard]] bool reserve_disk(std::size_t offset, std::span<std::byte> mapped) const;

  // A process can put itself on a list that the kernel keeps for the file, and takes it off when it dies.
  void set_listed(bool listed) const;
  [[nodiscard]] std::optional<std::size_t> count_listed() const;

  void close() const;

 private:
  [[nodiscard]] bool is_still_ours() const;

  File file_ = File::kNone;
  FileId id_;
};

}  // namespace spaces::shm
