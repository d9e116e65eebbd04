#pragma once

#include <termios.h>

#include <optional>
#include <string_view>

#include "cli/output/signals.hpp"
#include "shm/clock.hpp"

namespace spaces::cli {

// Takes over the whole terminal for a live view. The terminal is restored at the end, on a signal, and during a Ctrl-Z.
class Screen {
 public:
  enum class Event : std::uint8_t { kTimeIsUp, kRedraw, kQuit };

  Screen() { enter(); }
  ~Screen() { leave(); }

  // Draws `text`, and cuts off whatever does not fit on the screen.
  static void draw(std::string_view text);
  Event wait_until(shm::Duration deadline);

 private:
  void enter();
  void leave();

  const BlockedSignals signals_{SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
  std::optional<termios> keyboard_;  // the terminal's original modes, if input comes from a terminal
};

}  // namespace spaces::cli
