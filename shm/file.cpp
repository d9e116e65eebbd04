#include "shm/file.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>

#include "shm/memory.hpp"
#include "shm/no_cancellation.hpp"
#include "shm/no_populate.hpp"
#include "shm/process.hpp"

namespace spaces::shm {
namespace {

// A kept descriptor stands at this position, which tells it from one that the program opened on the same file.
constexpr off_t kKeptPosition = 0x5bace5;

// A listed process holds a lock of its own on the byte at this offset plus its pid.
constexpr off_t kFirstListByte = off_t{1} << 32U;

int raw(File file) { return static_cast<int>(file); }

struct flock lock_on(off_t start, off_t length, short type) {
  return {.l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = length, .l_pid = 0};
}

bool set_lock(File file, int command, off_t byte, short type) {
  struct flock range = lock_on(byte, 1, type);
  return fcntl(raw(file), command, &range) == 0;
}

// The kernel reports any one lock in a range, so this goes on with the shorter side of it and then the longer.
std::size_t count_locks(File file, off_t start, off_t end) {
  std::size_t count = 0;
  for (; start < end; ++count) {
    struct flock found = lock_on(start, end - start, F_WRLCK);
    if (fcntl(raw(file), F_OFD_GETLK, &found) != 0 || found.l_type == F_UNLCK || found.l_len != 1) break;
    if (found.l_start - start < end - found.l_start) {
      count += count_locks(file, start, found.l_start);
      start = found.l_start + 1;
    } else {
      count += count_locks(file, found.l_start + 1, end);
      end = found.l_start;
    }
  }
  return count;
}

}  // namespace

File open_file(const char* path, int flags, mode_t mode) {
  const NoCancellation uncancelled;
  // A placeholder takes each free number below 3. Reading or writing one fails as it does on a closed descriptor.
  const int placeholder = open("/", O_PATH | O_CLOEXEC);
  const bool is_needed = placeholder >= 0 && placeholder <= STDERR_FILENO;
  if (placeholder > STDERR_FILENO) close(placeholder);
  const File file = is_needed ? open_file(path, flags, mode) : File{open(path, flags | O_CLOEXEC, mode)};
  if (is_needed) close_file(File{placeholder});
  if (file == File::kNone || raw(file) > STDERR_FILENO) return file;

  // Another thread has closed one of them meanwhile.
  const File moved{fcntl(raw(file), F_DUPFD_CLOEXEC, STDERR_FILENO + 1)};
  close_file(file);
  return moved;
}

void close_file(File file) {
  const NoCancellation uncancelled;
  const int saved_errno = errno;
  close(raw(file));
  errno = saved_errno;
}

bool try_lock_file(File file, FileLock lock) {
  return set_lock(file, F_OFD_SETLK, static_cast<off_t>(lock), lock == FileLock::kInUse ? F_RDLCK : F_WRLCK);
}

void unlock_file(File file, FileLock lock) { set_lock(file, F_OFD_SETLK, static_cast<off_t>(lock), F_UNLCK); }

bool is_in_use_by_another(File file) {
  struct flock range = lock_on(static_cast<off_t>(FileLock::kInUse), 1, F_WRLCK);
  return fcntl(raw(file), F_OFD_GETLK, &range) != 0 || range.l_type != F_UNLCK;
}

bool map_file(File file, std::span<std::byte> reserved) {
  const NoPopulate sparse;
  if (mmap(reserved.data(), reserved.size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, raw(file), 0) ==
      MAP_FAILED) {
    return false;
  }
  sparse.keep_sparse(reserved);
  return true;
}

std::span<std::byte> map_file_read_only(File file) {
  struct stat status {};
  if (fstat(raw(file), &status) != 0) return {};
  const auto size = static_cast<std::size_t>(status.st_size);
  const NoPopulate sparse;
  auto* const start = static_cast<std::byte*>(mmap(nullptr, size, PROT_READ, MAP_SHARED, raw(file), 0));
  if (start == MAP_FAILED) return {};
  sparse.keep_sparse({start, size});
  return {start, size};
}

KeptFile::KeptFile(File file, FileId id) : file_(file), id_(id) { lseek(raw(file_), kKeptPosition, SEEK_SET); }

bool KeptFile::is_still_ours() const {
  struct stat status {};
  return fstat(raw(file_), &status) == 0 && FileId{status.st_dev, status.st_ino} == id_ &&
         lseek(raw(file_), 0, SEEK_CUR) == kKeptPosition;
}

bool KeptFile::reserve_disk(std::size_t offset, std::span<std::byte> mapped) const {
  if (is_still_ours()) {
    const NoCancellation uncancelled;
    do {
      if (fallocate(raw(file_), FALLOC_FL_KEEP_SIZE, static_cast<off_t>(offset), static_cast<off_t>(mapped.size())) ==
          0)
        return true;
    } while (errno == EINTR);
    if (errno != EOPNOTSUPP) return false;
  }
  // Faulting the pages in does the same, more slowly.
  const std::size_t lead = offset % kSystemPage;
  return populate({mapped.data() - lead, mapped.size() + lead});
}

void KeptFile::set_listed(bool listed) const {
  if (is_still_ours()) set_lock(file_, F_SETLK, kFirstListByte + this_pid(), listed ? F_RDLCK : F_UNLCK);
}

std::optional<std::size_t> KeptFile::count_listed() const {
  if (!is_still_ours()) return std::nullopt;
  return count_locks(file_, kFirstListByte, kFirstListByte + (off_t{1} << ProcessId::kPidBits));
}

void KeptFile::close() const {
  if (is_still_ours()) close_file(file_);
}

}  // namespace spaces::shm
