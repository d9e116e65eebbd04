#include "base/write_text.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>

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
  first_stderr = file_behind(STDERR_FILENO);
  errno = saved_errno;
}

// When a program has closed stderr, the next file, socket or pipe that it opens gets that number. That cannot be told
// from a deliberate dup2, and a lost message does less harm than one in the program's data. So only the usual forms of
// redirection pass. A log is open for appending, and dup2 leaves it open across exec.
bool stderr_is_for_messages() {
  const std::optional<shm::FileId> file = file_behind(STDERR_FILENO);
  if (!file) return false;
  if (file == first_stderr || file == file_behind(STDOUT_FILENO) || isatty(STDERR_FILENO) != 0) return true;
  return first_stderr && (fcntl(STDERR_FILENO, F_GETFL) & O_APPEND) != 0 && fcntl(STDERR_FILENO, F_GETFD) == 0;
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

std::optional<shm::FileId> file_behind(int file) {
  struct stat status {};
  if (fstat(file, &status) != 0 || (status.st_mode & S_IFMT) == 0) return std::nullopt;
  return shm::FileId{status.st_dev, status.st_ino};
}

void write_text(int file, std::string_view text) {
  const shm::NoCancellation uncancelled;
  const int saved_errno = errno;
  look_at_stderr();
  if (file != STDERR_FILENO || stderr_is_for_messages()) write_without_signals(file, text);
  errno = saved_errno;
}

}  // namespace spaces::base
