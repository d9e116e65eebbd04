// Every form of operator new and delete. Also built as a module for a C program, which has no C++ runtime at its start.
#include <dlfcn.h>

#include <cstdint>
#include <cstring>
#include <new>

#include "expect.h"
#include "spaces.h"

namespace {

constexpr std::align_val_t kWide{256};
constexpr std::size_t kImpossible = SIZE_MAX / 4;
int handler_calls = 0;

void* ours(void* block, std::size_t alignment = 16) {
  EXPECT(spaces_usable_size(block) >= 10 && reinterpret_cast<std::uintptr_t>(block) % alignment == 0);
  return block;
}

void try_each_form() {
  const std::size_t before = spaces_chunk_count(spaces_default_chunk);
  operator delete(ours(operator new(10)));
  operator delete(ours(operator new(10)), 10);
  operator delete(ours(operator new(10, std::nothrow)), std::nothrow);
  operator delete(ours(operator new(10, kWide), 256), kWide);
  operator delete(ours(operator new(10, kWide), 256), 10, kWide);
  operator delete(ours(operator new(10, kWide, std::nothrow), 256), kWide, std::nothrow);
  operator delete[](ours(operator new[](10)));
  operator delete[](ours(operator new[](10)), 10);
  operator delete[](ours(operator new[](10, std::nothrow)), std::nothrow);
  operator delete[](ours(operator new[](10, kWide), 256), kWide);
  operator delete[](ours(operator new[](10, kWide), 256), 10, kWide);
  operator delete[](ours(operator new[](10, kWide, std::nothrow), 256), kWide, std::nothrow);
  EXPECT(spaces_chunk_count(spaces_default_chunk) == before);
}

template <typename Allocate>
bool throws(Allocate allocate) {
  try {
    allocate();
  } catch (const std::bad_alloc&) {
    return true;
  }
  return false;
}

void try_failing() {
  EXPECT(throws([] { return operator new(kImpossible); }));
  EXPECT(throws([] { return operator new[](kImpossible, kWide); }));
  EXPECT(operator new(kImpossible, std::nothrow) == nullptr);
  EXPECT(operator new[](kImpossible, kWide, std::nothrow) == nullptr);
}

}  // namespace

extern "C" void try_operators() {
  Dl_info place{};
  EXPECT(dladdr(dlsym(RTLD_DEFAULT, "_Znwm"), &place) != 0 && std::strstr(place.dli_fname, "libspaces_malloc"));
  try_each_form();
  try_failing();
  std::set_new_handler([] {
    if (++handler_calls % 3 == 0) throw std::bad_alloc();
  });
  try_failing();
  EXPECT(handler_calls == 12);

  spaces_process_set_heap_limit(1);
  std::set_new_handler([] { spaces_process_set_heap_limit(SIZE_MAX); });
  ours(operator new(10'000'000));
  dprintf(STDOUT_FILENO, "operators\n");
}

int main() { try_operators(); }
