/* Prints whose malloc it has. If that is Spaces', it tries each entry point. */
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "expect.h"
#include "spaces.h"

__attribute__((weak)) void free_sized(void* block, size_t size);
__attribute__((weak)) void free_aligned_sized(void* block, size_t alignment, size_t size);

__attribute__((weak)) int __libc_mallopt(int parameter, int value);

static void* ours(void* block, size_t size, size_t alignment) {
  EXPECT(spaces_chunk_ptr_check(spaces_default_chunk, block) == SPACES_PTR_OK);
  EXPECT(malloc_usable_size(block) >= size && (uintptr_t)block % alignment == 0);
  return memset(block, 1, size);
}

static void try_each_allocation(void) {
  const size_t before = spaces_chunk_count(spaces_default_chunk);
  void* block = NULL;
  free(ours(malloc(0), 0, 16));
  free(ours(calloc(10, 10), 100, 16));
  free(ours(realloc(strdup("libc's"), 5000), 5000, 16));
  free(ours(reallocarray(NULL, 10, 10), 100, 16));
  free(ours(memalign(48, 10), 10, 64));
  free(ours(valloc(1), 1, 4096));
  free(ours(pvalloc(4097), 8192, 4096));
  EXPECT(posix_memalign(&block, 256, 10) == 0);
  free(ours(block, 10, 256));
  free_sized(ours(malloc(10), 10, 16), 10);
  free_aligned_sized(ours(aligned_alloc(128, 128), 128, 128), 128, 128);
  EXPECT(spaces_chunk_count(spaces_default_chunk) == before);
}

static void try_each_failure(void) {
  volatile size_t most = SIZE_MAX;
  void* block = &block;
  EXPECT(reallocarray(NULL, most / 2 + 2, 2) == NULL && errno == ENOMEM);
  EXPECT(pvalloc(most) == NULL && errno == ENOMEM);
  EXPECT(aligned_alloc(most, 1) == NULL && errno == EINVAL);
  EXPECT(posix_memalign(&block, 4, 1) == EINVAL && posix_memalign(&block, 24, 1) == EINVAL);
  EXPECT(posix_memalign(&block, 64, most) == ENOMEM && block == &block);
}

static void try_the_totals(void) {
  const size_t size = 8 << 20;
  const struct mallinfo2 before = mallinfo2();
  void* const block = malloc(size);
  EXPECT(mallinfo2().uordblks == before.uordblks + size);
  free(block);
  EXPECT(malloc_trim(0) == 1 && malloc_trim(0) == 0 && mallinfo2().keepcost == 0);
  EXPECT(__libc_mallopt(M_MMAP_THRESHOLD, 1 << 20) == 1 && malloc(size) != NULL && mallinfo2().hblkhd == size);
}

int main(void) {
  const int replaced = spaces_owns(strdup("libc's"));
  EXPECT(replaced == (spaces_malloc_linked != 0));
  EXPECT(spaces_owns(spaces_malloc(1)));
  if (replaced) {
    try_each_allocation();
    try_each_failure();
    try_the_totals();
  }
  puts(replaced ? "spaces" : "libc");
  return 0;
}
