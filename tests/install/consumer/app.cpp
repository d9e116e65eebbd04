// Strict C++17.
#include <unistd.h>

#include <cstdio>
#include <spaces.hpp>

int main() {
  spaces::Chunk chunk = spaces::Chunk::open_or_create("consumer-" + std::to_string(getpid()), 1 << 20);
  chunk.find_or_construct<spaces::vector<spaces::string>>("texts", chunk)->emplace_back("shared");
  std::puts(chunk.find<spaces::vector<spaces::string>>("texts")->at(0).c_str());
}
