#pragma once

#include <cstddef>

namespace spaces::debug {

// Names the function, file and line of return addresses, for one report. The first one loads libdw; without it, a frame
// is an object and an offset, as addr2line takes them. It calls malloc, and only one may exist at a time.
class Symbolizer {
 public:
  explicit Symbolizer(bool may_use_libdw);

  // A line for the address, and one more for each call that was inlined there. False once it has printed main.
  bool print(int file, const std::byte* return_address, unsigned& number);

  // Closes the files that libdw has opened, before the program can close them and reuse their numbers. libdw then also
  // forgets which files it failed to open.
  static void close_files();
  // In a forked child, where another thread may have been halfway through a report.
  static void reset_after_fork();

 private:
  bool has_debug_info_ = false;
};

}  // namespace spaces::debug
