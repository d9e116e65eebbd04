#include "cli/output/screen.hpp"

#include <poll.h>

#include <array>
#include <cstdio>

#include "cli/output/terminal.hpp"

namespace spaces::cli {

// Switches to the alternate screen, hides the cursor and turns off line wrapping.
void Screen::enter() {
  keyboard_.reset();
  if (termios modes{}; tcgetattr(STDIN_FILENO, &modes) == 0) {
    keyboard_ = modes;
    modes.c_lflag &= ~tcflag_t{ICANON | ECHO};
    tcsetattr(STDIN_FILENO, TCSANOW, &modes);
  }
  std::fputs("\x1b[?1049h\x1b[?25l\x1b[?7l", stdout);
}

void Screen::leave() {
  std::fputs("\x1b[?7h\x1b[?25h\x1b[?1049l", stdout);
  std::fflush(stdout);
  if (keyboard_) tcsetattr(STDIN_FILENO, TCSAFLUSH, &*keyboard_);
}

// Each line is erased just before it is written, since clearing the screen first would flicker.
void Screen::draw(std::string_view text) {
  const TerminalSize size = terminal_size();
  std::string frame = "\x1b[H";
  for (std::size_t row = 0; row < size.rows; ++row) {
    const std::string_view line = text.substr(0, text.find('\n'));
    frame.append(row == 0 ? "\x1b[2K" : "\r\n\x1b[2K").append(line);
    text.remove_prefix(std::min(line.size() + 1, text.size()));
  }
  print(frame);
  flush_output();
}

Screen::Event Screen::wait_until(shm::Duration deadline) {
  for (shm::Duration left; (left = deadline - shm::now()) > shm::Duration{};) {
    std::array<pollfd, 2> sources{{{signals_.descriptor(), POLLIN, 0}, {keyboard_ ? STDIN_FILENO : -1, POLLIN, 0}}};
    const timespec timeout = shm::to_timespec(left);
    ppoll(sources.data(), sources.size(), &timeout, nullptr);
    if (const std::optional<int> signal = signals_.take()) {
      if (signal == SIGTSTP) {
        leave();
        raise(SIGSTOP);
        enter();
      }
      return signal == SIGTSTP || signal == SIGWINCH ? Event::kRedraw : Event::kQuit;
    }
    if (char key = 0; sources[1].revents != 0 && (read(STDIN_FILENO, &key, 1) != 1 || key == 'q')) return Event::kQuit;
  }
  return Event::kTimeIsUp;
}

}  // namespace spaces::cli
