// A double free below every kind of frame.
#include <alloca.h>

#include <csignal>

#include "program.h"

namespace frames {

[[gnu::always_inline]] inline void inlined() {
  char* const block = hide(malloc(1));  // [inlined]
  free(hide(block));
  free(hide(block));
}

void handle(int /*signal*/) {
  inlined();  // [handler]
  hide(nullptr);
}

int compare(const void* /*left*/, const void* /*right*/) {
  return raise(SIGUSR1) + 1;  // [callback]
}

[[gnu::noinline]] void realigned(std::size_t size) {
  alignas(256) char wide[2] = {};
  hide(alloca(size));
  qsort(hide(wide), 2, 1, compare);  // [realigned]
}

[[gnu::noinline]] void large(std::size_t size) {
  char room[300000];
  realigned(size + (hide(room) == nullptr ? 1 : 0));  // [large]
  hide(room);
}

}  // namespace frames

int main(int argc, char** /*argv*/) {
  std::signal(SIGUSR1, frames::handle);
  frames::large(static_cast<std::size_t>(argc));  // [main]
  hide(nullptr);
}
