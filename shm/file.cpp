#include "shm/file.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstring>

#include "shm/memory.hpp"
#include "shm/no_cancellation.hpp"
#include "shm/no_populate.hpp"
#include "shm/small_file.hpp"

namespace spaces::shm {
namespace {

// A kept descriptor stands at this position, which tells it from one that the program opened on the same file.
constexpr off_t kKeptPosition = 0x5bace5;

constexpr off_t kFirstLockedByte = 16;

int raw(File file) { return static_cast<int>(file); }

struct flock lock_on(off_t start, off_t length, short type) {
  return {.l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = length, .l_pid = 0};
}

bool set_lock(File file, int command, off_t byte, short type) {
  struct flock range = lock_on(byte, 1, type);
  return fcntl(raw(file), command, &range) == 0;
}

// The kernel reports any one lock in a range, so this goes on with the shorter side of it and then the longer.
std::optional<std::size_t> count_locks(File file, off_t start, off_t end) {
  std::size_t count = 0;
  for (; start < end; ++count) {
    struct flock found = lock_on(start, end - start, F_WRLCK);
    if (fcntl(raw(file), F_OFD_GETLK, &found) != 0) return std::nullopt;
    if (found.l_type == F_UNLCK) break;
    if (found.l_len != 1) return std::nullopt;  // another program's lock hides ours
    const bool is_near_start = found.l_start - start < end - found.l_start;
    const std::optional<std::size_t> on_shorter_side =
        is_near_start ? count_locks(file, start, found.l_start) : count_locks(file, found.l_start + 1, end);
    if (!on_shorter_side) return std::nullopt;
    count += *on_shorter_side;
    is_near_start ? start = found.l_start + 1 : end = found.l_start;
  }
  return count;
}

bool is_file(File file, FileId id) {
  struct stat status {};
  return fstat(raw(file), &status) == 0 && FileId{status.st_dev, status.st_ino} == id;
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
  return set_lock(file, F_OFD_SETLK, static_cast<off_t>(lock), lock == FileLock::kOpening ? F_WRLCK : F_RDLCK);
}

void unlock_file(File file, FileLock lock) { set_lock(file, F_OFD_SETLK, static_cast<off_t>(lock), F_UNLCK); }

bool is_in_use_by_another(File file) {
  struct flock range = lock_on(static_cast<off_t>(FileLock::kInUse), 1, F_WRLCK);
  return fcntl(raw(file), F_OFD_GETLK, &range) != 0 || range.l_type != F_UNLCK;
}

bool map_file(File file, std::span<std::byte> reserved, Access access) {
  const NoPopulate sparse;
  const int protection = access == Access::kReadOnly ? PROT_READ : PROT_READ | PROT_WRITE;
  if (mmap(reserved.data(), reserved.size(), protection, MAP_SHARED | MAP_FIXED, raw(file), 0) == MAP_FAILED) {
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

void KeptFile::remember_path(const char* path) {
  const std::span<std::byte> memory = map_private(PATH_MAX);
  if (memory.empty()) return;
  auto* const copy = reinterpret_cast<char*>(memory.data());
  if (path[0] != '/' && getcwd(copy, PATH_MAX - 1) != nullptr) copy[std::strlen(copy)] = '/';
  const std::size_t length = std::strlen(copy);
  std::string_view(path).copy(copy + length, PATH_MAX - 1 - length);
  path_ = copy;
}

bool KeptFile::is_still_ours() const { return is_file(file_, id_) && lseek(raw(file_), 0, SEEK_CUR) == kKeptPosition; }

// /proc finds the file even if it was renamed or deleted.
File KeptFile::open_again() const {
  std::array<char, 32> by_number{"/proc/self/fd/"};
  std::to_chars(by_number.data() + std::strlen(by_number.data()), by_number.end(), raw(file_));
  const char* const in_proc = is_still_ours() ? by_number.data() : nullptr;
  for (const char* const path : {in_proc, path_}) {
    const File file = path != nullptr ? open_file(path, O_RDONLY | O_NOCTTY | O_NONBLOCK, 0) : File::kNone;
    if (file == File::kNone) continue;
    if (is_file(file, id_)) return file;
    close_file(file);
  }
  return File::kNone;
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

// The lock belongs to a new open file, of which a mapping is the only reference.
std::span<std::byte> KeptFile::lock_while_mapped(LockedByte byte) const {
  const File file = open_again();
  if (file == File::kNone) return {};
  const bool is_locked = set_lock(file, F_OFD_SETLK, kFirstLockedByte + static_cast<off_t>(byte), F_RDLCK);
  auto* const page =
      static_cast<std::byte*>(is_locked ? mmap(nullptr, kSystemPage, PROT_NONE, MAP_SHARED, raw(file), 0) : MAP_FAILED);
  close_file(file);
  if (page == MAP_FAILED) return {};
  madvise(page, kSystemPage, MADV_DONTFORK);
  return {page, kSystemPage};
}

std::optional<std::size_t> KeptFile::count_locked(LockedByte first, std::uint64_t count) const {
  const off_t start = kFirstLockedByte + static_cast<off_t>(first);
  const off_t end = start + static_cast<off_t>(count);
  // Asking changes nothing in any file, so the descriptor is checked afterwards, which also covers a close meanwhile.
  if (const std::optional<std::size_t> locked = count_locks(file_, start, end); is_still_ours()) return locked;
  const File file = open_again();
  if (file == File::kNone) return std::nullopt;
  const std::optional<std::size_t> locked = count_locks(file, start, end);
  close_file(file);
  return locked;
}

// A line of /proc/locks ends in "MAJOR:MINOR:INODE FIRST LAST". The device is ignored, because some file systems give
// stat another one. Another file's locks can then only make the answer false.
bool KeptFile::all_users_know_format_2() const {
  if (!is_in_use_by_another(file_) && is_still_ours()) return true;
  std::size_t users = 0;
  std::size_t knowing = 0;
  for_each_line("/proc/locks", [&](std::string_view line) {
    const bool is_waiter = line.find("->") != std::string_view::npos;
    line.remove_prefix(line.rfind(':') + 1);
    if (is_waiter || leading_number(line) != id_.inode) return;
    line.remove_prefix(line.find(' ') + 1);
    users += line.starts_with("0 ") ? 1U : 0U;
    knowing += line == "2 2" ? 1U : 0U;
  });
  return knowing != 0 && users == knowing;
}

void KeptFile::close() const {
  if (is_still_ours()) close_file(file_);
  if (path_ != nullptr) unmap({reinterpret_cast<std::byte*>(const_cast<char*>(path_)), PATH_MAX});
}

}  // namespace spaces::shm
