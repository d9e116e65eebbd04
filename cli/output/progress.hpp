#pragma once

#include <string>

#include "cli/output/signals.hpp"
#include "shm/clock.hpp"

namespace spaces::cli {

// Reports the progress of long work on standard error, and is silent for short work. On a terminal it rewrites one
// line, and elsewhere it prints a new line now and then. A termination signal becomes an exception from `update`, so
// that a half-made file or chunk is removed.
class Progress {
 public:
  Progress(std::string doing, std::size_t total_bytes) : doing_(std::move(doing)), total_(total_bytes) {}
  ~Progress();

  void update(std::size_t bytes);

 private:
  void show(std::size_t bytes);

  std::string doing_;
  std::size_t total_;
  const BlockedSignals signals_{SIGINT, SIGTERM, SIGHUP};
  const bool on_terminal_ = isatty(STDERR_FILENO) != 0;
  shm::Duration next_signal_check_{};
  shm::Duration next_show_ = shm::coarse_now() + std::chrono::milliseconds(on_terminal_ ? 250 : 1000);
  std::size_t line_width_ = 0;
};

}  // namespace spaces::cli
