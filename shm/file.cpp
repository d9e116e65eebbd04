#include "shm/file.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>

#include "shm/memory.hpp"

namespace spaces::shm {
namespace {

template <typename Call>
bool succeeds(Call call) {
  while (call() != 0) {
    if (errno != EINTR) return false;
  }
  return true;
}

struct flock byte_of(FileLock lock, short type) {
  return {.l_type = type, .l_whence = SEEK_SET, .l_start = static_cast<off_t>(lock), .l_len = 1, .l_pid = 0};
}

bool set_lock(File file, struct flock range) {
  return succeeds([&] { return fcntl(static_cast<int>(file), F_OFD_SETLKW, &range); });
}

bool allocate(File file, int mode, std::size_t offset, std::size_t size) {
  return succeeds(
      [&] { return fallocate(static_cast<int>(file), mode, static_cast<off_t>(offset), static_cast<off_t>(size)); });
}

}  // namespace

bool lock_file(File file, FileLock lock) {
  return set_lock(file, byte_of(lock, lock == FileLock::kInUse ? F_RDLCK : F_WRLCK));
}

void unlock_file(File file, FileLock lock) { set_lock(file, byte_of(lock, F_UNLCK)); }

bool is_in_use_by_another(File file) {
  struct flock range = byte_of(FileLock::kInUse, F_WRLCK);
  return fcntl(static_cast<int>(file), F_OFD_GETLK, &range) != 0 || range.l_type != F_UNLCK;
}

bool map_file(File file, std::span<std::byte> reserved) {
  if (mmap(reserved.data(), reserved.size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, static_cast<int>(file),
           0) == MAP_FAILED) {
    return false;
  }
  madvise(reserved.data(), reserved.size(), MADV_DONTDUMP);
  return true;
}

bool reserve_disk(File file, std::size_t offset, std::span<std::byte> mapped) {
  if (allocate(file, 0, offset, mapped.size())) return true;
  // Where there is no fallocate, faulting the pages in does the same, and fails with an error instead of a signal.
  const std::size_t lead = offset % kSystemPage;
  return errno == EOPNOTSUPP && can_populate_safely() && populate({mapped.data() - lead, mapped.size() + lead});
}

bool punch_hole(File file, std::size_t offset, std::size_t size) {
  return allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
}

}  // namespace spaces::shm
