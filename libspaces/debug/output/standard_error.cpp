#include "debug/output/standard_error.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <optional>

#include "heap/pages/system.hpp"

namespace spaces::debug::standard_error {
namespace {

struct FileId {
  dev_t device;
  ino_t inode;

  bool operator==(const FileId&) const = default;
};

constinit bool is_pinned = false;
constinit std::optional<FileId> original;
constinit int copy = -1;

std::optional<FileId> file_behind(int file) {
  struct stat status {};
  if (fstat(file, &status) != 0) return std::nullopt;
  return FileId{status.st_dev, status.st_ino};
}

bool is_original(int file) { return original && file_behind(file) == original; }

// A daemon that redirects stderr to its log opens that for appending, and dup2 leaves it open across exec.
bool looks_like_log(int file) {
  return fcntl(file, F_GETFD) == 0 && ((fcntl(file, F_GETFL) & O_APPEND) != 0 || isatty(file) != 0);
}

}  // namespace

void pin_to_current_file() {
  const heap::system::KeepErrno keep;
  is_pinned = true;
  original = file_behind(STDERR_FILENO);
}

void keep_copy() {
  constexpr int kOutOfTheWay = 1000;
  const heap::system::KeepErrno keep;
  if (!is_pinned) original = file_behind(STDERR_FILENO);
  if (!is_original(STDERR_FILENO)) return;
  // RLIMIT_NOFILE may be lower than the number that is asked for.
  for (int lowest = kOutOfTheWay; copy < 0 && lowest > STDERR_FILENO; lowest /= 2) {
    copy = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, lowest);
  }
}

int descriptor() {
  const heap::system::KeepErrno keep;
  const int flags = fcntl(STDERR_FILENO, F_GETFL);
  // Once stderr has been closed, its number may go to a file that libdw opens for reading.
  const bool is_writable = flags >= 0 && (flags & O_ACCMODE) != O_RDONLY;
  if (is_writable && (!is_pinned || is_original(STDERR_FILENO))) return STDERR_FILENO;
  if (is_original(copy)) return copy;
  return is_writable && looks_like_log(STDERR_FILENO) ? STDERR_FILENO : -1;
}

}  // namespace spaces::debug::standard_error
