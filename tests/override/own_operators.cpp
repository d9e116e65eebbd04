// A program that replaces only the basic forms of new and delete, or with ARRAYS only those of new[] and delete[]. The
// language has the other forms call these. It prints how often each was called.
#include <cstdio>
#include <cstdlib>
#include <new>

namespace {

constexpr std::align_val_t kWide{256};
int news = 0;
int deletes = 0;

// No other delete can free such a block.
void* with_header(std::size_t size) {
  ++news;
  return static_cast<char*>(std::aligned_alloc(256, 256 + size)) + 256;
}

void free_with_header(void* block) {
  ++deletes;
  std::free(static_cast<char*>(block) - 256);
}

}  // namespace

#ifdef ARRAYS
void* operator new[](std::size_t size) { return with_header(size); }
void* operator new[](std::size_t size, std::align_val_t /*alignment*/) { return with_header(size); }
void operator delete[](void* block) noexcept { free_with_header(block); }
void operator delete[](void* block, std::align_val_t /*alignment*/) noexcept { free_with_header(block); }
#else
void* operator new(std::size_t size) { return with_header(size); }
void* operator new(std::size_t size, std::align_val_t /*alignment*/) { return with_header(size); }
void operator delete(void* block) noexcept { free_with_header(block); }
void operator delete(void* block, std::align_val_t /*alignment*/) noexcept { free_with_header(block); }
#endif

int main() {
  std::free(std::malloc(256));  // so that a fast path has blocks to give
  operator delete(operator new(256));
  operator delete(operator new(256), 256);
  operator delete(operator new(256, std::nothrow), std::nothrow);
  operator delete(operator new(256, kWide), kWide);
  operator delete(operator new(256, kWide), 256, kWide);
  operator delete(operator new(256, kWide, std::nothrow), kWide, std::nothrow);
  operator delete[](operator new[](256));
  operator delete[](operator new[](256), 256);
  operator delete[](operator new[](256, std::nothrow), std::nothrow);
  operator delete[](operator new[](256, kWide), kWide);
  operator delete[](operator new[](256, kWide), 256, kWide);
  operator delete[](operator new[](256, kWide, std::nothrow), kWide, std::nothrow);
  std::printf("%d and %d\n", news, deletes);
}
