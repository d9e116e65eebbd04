#include "inspect/startup.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <exception>
#include <string_view>

#include "base/text.hpp"
#include "inspect/error.hpp"

namespace spaces::inspect {
namespace {

constinit const char* this_program = "";

// Prints the cause and exits. It allocates nothing, and is safe in a signal handler.
[[noreturn]] void exit_because(std::string_view cause) {
  base::Text line;
  line << this_program << ": " << cause << "\n";
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, line.view().data(), line.view().size());
  _exit(1);
}

[[noreturn]] void exit_for_uncaught_exception() {
  // The runtime also calls this handler, with no exception, when it has no memory to throw one.
  if (!std::current_exception()) exit_because(kOutOfMemory);
  try {
    throw;
  } catch (const std::bad_alloc&) {
    exit_because(kOutOfMemory);
  } catch (const std::exception& error) {
    exit_because(error.what());
  }
}

// Opens a placeholder for each standard stream that is closed. Reads and writes on it still fail with EBADF.
void reserve_standard_descriptors() {
  for (const int number : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(number, F_GETFD) < 0) open("/", O_PATH | O_CLOEXEC);
  }
}

}  // namespace

void prepare_process(const char* program_name) {
  this_program = program_name;
  reserve_standard_descriptors();
  std::set_terminate(exit_for_uncaught_exception);
  // These signals get empty handlers, because a program that we start would inherit SIG_IGN.
  for (const int write_failed : {SIGPIPE, SIGXFSZ}) std::signal(write_failed, [](int) {});
  std::signal(SIGXCPU, [](int) { exit_because("out of processor time; see ulimit -t"); });
}

}  // namespace spaces::inspect
