#pragma once

#include <sys/resource.h>
#include <unistd.h>

#include <functional>

// Ways to start a program, for Program's `prepare`.
namespace spaces::test {

using Resource = decltype(RLIMIT_AS);

inline std::function<void()> with_limit(Resource resource, rlim_t value) {
  return [=] {
    if (resource == RLIMIT_NOFILE) closefrom(STDERR_FILENO + 1);  // what the test has open must not count
    const rlimit limit{value, value};
    if (setrlimit(resource, &limit) != 0) _exit(99);
  };
}

inline void close_standard_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) close(stream);
}

}  // namespace spaces::test
