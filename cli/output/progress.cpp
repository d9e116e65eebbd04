#include "cli/output/progress.hpp"

#include <fmt/core.h>

#include <cstdio>

#include "cli/output/formatting.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {

Progress::~Progress() {
  if (line_width_ != 0) std::fprintf(stderr, "\r%*s\r", static_cast<int>(line_width_), "");
}

void Progress::update(std::size_t bytes) {
  const shm::Duration now = shm::coarse_now();
  if (now < next_signal_check_) return;
  next_signal_check_ = now + std::chrono::milliseconds(10);
  if (signals_.take()) throw inspect::Error(SPACES_ERR_SYSTEM, "interrupted while " + doing_ + "; nothing was made");
  if (now < next_show_) return;
  next_show_ = now + std::chrono::milliseconds(on_terminal_ ? 100 : 5000);
  show(std::min(bytes, total_));
}

void Progress::show(std::size_t bytes) {
  const std::string line = fmt::format("{}: {} of {} ({})", doing_, format_size(bytes), format_size(total_),
                                       percent(share_of(bytes, total_)));
  if (!on_terminal_) return warn(line);
  line_width_ = std::max(line_width_, line.size());
  std::fprintf(stderr, "\r%-*s", static_cast<int>(line_width_), line.c_str());
}

}  // namespace spaces::cli
