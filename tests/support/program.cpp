#include "support/program.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>

namespace spaces::test {
namespace {

// Files in memory rather than pipes, so that a program never waits for the test to read.
int make_capture() {
  const int file = memfd_create("output", MFD_CLOEXEC);
  fcntl(file, F_SETFL, O_APPEND);
  return file;
}

std::string read_capture(int file) {
  struct stat status {};
  fstat(file, &status);
  std::string text(static_cast<std::size_t>(status.st_size), '\0');
  text.resize(static_cast<std::size_t>(std::max<ssize_t>(pread(file, text.data(), text.size(), 0), 0)));
  return text;
}

}  // namespace

Program::Program(const std::vector<std::string>& words, const std::function<void()>& prepare)
    : out_(make_capture()), err_(make_capture()), child_([&] {
        dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
        dup2(out_, STDOUT_FILENO);
        dup2(err_, STDERR_FILENO);
        std::vector<char*> arguments(words.size() + 1);
        for (std::size_t i = 0; i < words.size(); ++i) arguments[i] = const_cast<char*>(words[i].c_str());
        if (prepare) prepare();
        execvp(words.front().c_str(), arguments.data());
        std::perror(words.front().c_str());
        _exit(127);
      }) {}

Program::~Program() {
  close(out_);
  close(err_);
}

std::string Program::out() const { return read_capture(out_); }

std::string Program::err() const { return read_capture(err_); }

Outcome Program::finish(std::chrono::milliseconds limit) {
  const auto has_ended = [&] {
    siginfo_t info{};
    return waitid(P_PID, static_cast<id_t>(pid()), &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
  };
  if (!eventually(has_ended, limit)) child_.kill();
  const int status = child_.wait();
  return {WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status), out(), err()};
}

}  // namespace spaces::test
