#include <fcntl.h>
#include <pty.h>

#include <csignal>

#include "cli/spacesctl.hpp"

namespace spaces::test {
namespace {

// spacesctl on a pseudo-terminal.
class OnTerminal {
 public:
  OnTerminal(const Words& words, const char* no_color, winsize size = {.ws_row = 24, .ws_col = 80}) {
    EXPECT_EQ(openpty(&outer_, &inner_, nullptr, nullptr, &size), 0);
    fcntl(outer_, F_SETFL, O_NONBLOCK);
    program_.emplace(with_spacesctl(words), [&] {
      dup2(inner_, STDIN_FILENO);
      dup2(inner_, STDOUT_FILENO);
      setenv("TERM", "xterm", 1);
      setenv("LC_ALL", "C.UTF-8", 1);
      setenv("NO_COLOR", no_color, 1);
    });
  }
  ~OnTerminal() {
    close(outer_);
    close(inner_);
  }

  bool shows(std::string_view text) {
    return eventually([&] {
      std::array<char, 4096> buffer{};
      for (ssize_t length = 0; (length = read(outer_, buffer.data(), buffer.size())) > 0;)
        seen_.append(buffer.data(), length);
      return seen_.find(text) != std::string::npos;
    });
  }
  [[nodiscard]] const std::string& seen() const { return seen_; }
  [[nodiscard]] bool echoes() const {
    termios modes{};
    return tcgetattr(inner_, &modes) == 0 && (modes.c_lflag & ECHO) != 0;
  }
  void type(char key) const { EXPECT_EQ(write(outer_, &key, 1), 1); }
  Program& program() { return *program_; }

 private:
  int outer_ = -1;
  int inner_ = -1;
  std::optional<Program> program_;
  std::string seen_;
};

TEST(Colour, IsOnlyOnATerminalAndYieldsToNoColor) {
  const TestChunk chunk;
  const Child client = client_of(chunk, "worker", 100, 64);
  for (const auto& [verb, last_words] : {std::pair("stats", "worker"), std::pair("map", "live.")}) {
    EXPECT_THAT(text_of({verb, chunk.name()}), Not(HasSubstr("\x1b")));
    for (const char* no_color : {"", "1"}) {
      OnTerminal terminal({verb, chunk.name()}, no_color);
      ASSERT_TRUE(terminal.shows(last_words));
      EXPECT_EQ(terminal.seen().find('\x1b') != std::string::npos, *no_color == '\0') << verb;
    }
  }
}

TEST(Top, FollowsClientsAndGivesTheTerminalBack) {
  constexpr std::string_view kLeavesScreen = "\x1b[?1049l";
  const TestChunk chunk;
  for (const bool by_key : {true, false}) {
    OnTerminal terminal({"top", chunk.name(), "--interval", "20ms"}, "");
    ASSERT_TRUE(terminal.shows("GROWTH/S"));
    EXPECT_FALSE(terminal.echoes());
    const Child late = client_of(chunk, by_key ? "first" : "second", 1, 64);
    EXPECT_TRUE(terminal.shows(by_key ? "first" : "second"));
    by_key ? terminal.type('q') : void(kill(terminal.program().pid(), SIGTERM));
    EXPECT_TRUE(terminal.shows(kLeavesScreen));
    EXPECT_EQ(terminal.program().finish().status, 0);
    EXPECT_TRUE(terminal.echoes());
  }
}

TEST(Top, SaysWhatASmallTerminalHasNoRoomFor) {
  const TestChunk chunk;
  std::vector<Child> clients;
  while (clients.size() < 6) clients.push_back(client_of(chunk, "worker", 1, 64));
  EXPECT_TRUE(OnTerminal({"top", chunk.name()}, "1", {.ws_row = 10, .ws_col = 40}).shows("... and 4 more"));
  EXPECT_EQ(lines_of(text_of({"top", chunk.name(), "--json", "--count", "3", "--interval", "10ms"})).size(), 3);
}

}  // namespace
}  // namespace spaces::test
