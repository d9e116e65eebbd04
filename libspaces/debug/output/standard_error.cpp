#include "debug/output/standard_error.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <optional>

#include "base/write_text.hpp"
#include "heap/pages/system.hpp"

namespace spaces::debug::standard_error {
namespace {

using base::file_behind;

constinit bool is_pinned = false;
constinit std::optional<shm::FileId> original;
constinit int copy = -1;

bool is_original(int file) { return original && file_behind(file) == original; }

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
  return is_original(copy) ? copy : STDERR_FILENO;
}

}  // namespace spaces::debug::standard_error
