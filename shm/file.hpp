#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <span>

// Files that back chunks. A function that fails returns false, and sets errno.
namespace spaces::shm {

enum class File : int { kNone = -1 };

struct FileId {
  dev_t device = 0;
  ino_t inode = 0;

  bool operator==(const FileId&) const = default;
};

// Advisory locks, each on a byte of its own. They belong to the open file, so they last as long as any descriptor or
// mapping of it does, through a fork, and end with a kill or a reboot.
enum class FileLock : std::uint8_t {
  kInUse = 0,    // shared by all who have the file mapped
  kOpening = 1,  // held by one at a time
};
bool lock_file(File file, FileLock lock);
void unlock_file(File file, FileLock lock);
bool is_in_use_by_another(File file);

// Maps the file for writing over `reserved`.
bool map_file(File file, std::span<std::byte> reserved);

// Gives disk blocks to `mapped`, which is at `offset` in the file, so that writing to it cannot raise SIGBUS.
bool reserve_disk(File file, std::size_t offset, std::span<std::byte> mapped);
bool punch_hole(File file, std::size_t offset, std::size_t size);

}  // namespace spaces::shm
