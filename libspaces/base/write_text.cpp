#include "base/write_text.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <optional>

#include "shm/file.hpp"
#include "shm/no_cancellation.hpp"

namespace spaces::base {
namespace {

// The file that was stderr when the library was loaded, if any.
constinit std::optional<shm::FileId> first_stderr;
constinit bool has_looked = false;

// Another constructor may print before this one has run, so the first write calls it too.
[[gnu::constructor(101)]] void look_at_stderr() {
  if (has_looked) return;
  has_looked = true;
  const int saved_errno = errno;
  struct stat status {};
  if (fstat(STDERR_FILENO, &status) == 0) first_stderr = shm::FileId{status.st_dev, status.st_ino};
  errno = saved_errno;
}

// When a program has closed stderr, the next file that it opens gets that number. A regular file there counts as a log
// if it was opened for appending, or if the program had a stderr to redirect and a write would overwrite nothing.
bool is_data_file_in_place_of_stderr(int file) {
  struct stat status {};
  if (file != STDERR_FILENO || fstat(file, &status) != 0 || !S_ISREG(status.st_mode)) return false;
  if (first_stderr == shm::FileId{status.st_dev, status.st_ino} || (fcntl(file, F_GETFL) & O_APPEND) != 0) return false;
  return !first_stderr || lseek(file, 0, SEEK_CUR) < status.st_size;
}

// A write to a pipe with no reader raises SIGPIPE, and one past RLIMIT_FSIZE raises SIGXFSZ.
void write_without_signals(int file, std::string_view text) {
  sigset_t signals;
  sigset_t mask_before;
  sigset_t pending_before;
  sigemptyset(&signals);
  sigaddset(&signals, SIGPIPE);
  sigaddset(&signals, SIGXFSZ);
  pthread_sigmask(SIG_BLOCK, &signals, &mask_before);
  sigpending(&pending_before);

  ssize_t written = 0;
  while ((written = write(file, text.data(), text.size())) < 0 && errno == EINTR) {
  }
  const int raised = errno == EPIPE ? SIGPIPE : SIGXFSZ;
  if (written < 0 && (errno == EPIPE || errno == EFBIG) && sigismember(&pending_before, raised) == 0) {
    const timespec no_wait{};
    sigemptyset(&signals);
    sigaddset(&signals, raised);
    sigtimedwait(&signals, nullptr, &no_wait);
  }
  pthread_sigmask(SIG_SETMASK, &mask_before, nullptr);
}

}  // namespace

void write_text(int file, std::string_view text) {
  const shm::NoCancellation uncancelled;
  const int saved_errno = errno;
  look_at_stderr();
  if (!is_data_file_in_place_of_stderr(file)) write_without_signals(file, text);
  errno = saved_errno;
}

}  // namespace spaces::base
