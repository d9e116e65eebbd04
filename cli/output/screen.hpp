#pragma once

#include <termios.h>

#include <optional>
#include <string_view>

#include "cli/output/signals.hpp"
#include "shm/clock.hpp"

namespace spaces::cli {

// The whole terminal, taken for a live view. It is given back as it was, also on a signal and during a Ctrl-Z.
class Screen {
 public:
  enum class Event : std::uint8_t { kTimeIsUp, kRedraw, kQuit };

  Screen() { enter(); }
  ~Screen() { leave(); }

  // What is too long or too wide is cut off.
  static void draw(std::string_view text);
  Event wait_until(shm::Duration deadline);

 private:
  void enter();
  void leave();

  const BlockedSignals signals_{SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
  std::optional<termios> keyboard_;  // its modes before, if input comes from one
};

}  // namespace spaces::cli
