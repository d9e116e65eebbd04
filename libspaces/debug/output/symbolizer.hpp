#pragma once

#include <cstddef>

namespace spaces::debug {

// Turns the return addresses of one report into functions, files and lines. The first Symbolizer loads libdw. Without
// libdw, a frame is printed as an object and an offset, which addr2line accepts. A Symbolizer calls malloc, and only
// one may exist at a time.
class Symbolizer {
 public:
  explicit Symbolizer(bool may_use_libdw);

  // Prints a line for the address, and one more for each call that was inlined there. Returns false if the function is
  // main, where a printed stack ends.
  bool print(int file, const std::byte* return_address, unsigned& number);

  // Closes the files that libdw has opened, before the program can close them and reuse their numbers. libdw then also
  // forgets which files it failed to open.
  static void close_files();
  // Abandons libdw's state in a forked child, where another thread may have been in the middle of a report.
  static void reset_after_fork();

 private:
  bool has_debug_info_ = false;
};

}  // namespace spaces::debug
