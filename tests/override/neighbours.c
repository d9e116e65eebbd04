/* Prints what Spaces says of malloc in a process that has more than libspaces_malloc.so. With WRAPPER, the program has
 * a malloc of its own that calls the next one. */
#include <malloc.h>
#include <stdio.h>

#include "expect.h"
#include "spaces.h"

#ifdef WRAPPER
void* __libc_malloc(size_t size);
void* malloc(size_t size) { return __libc_malloc(size); }
#endif

int main(void) {
  EXPECT(spaces_chunk_of(spaces_malloc(1)) == spaces_default_chunk);
  EXPECT(spaces_chunk_create(0) != spaces_default_chunk);
  EXPECT(mallopt(M_MMAP_THRESHOLD, 1 << 20) && malloc(2 << 20) != NULL && mallinfo2().hblks == 1);
  printf("%d\n", spaces_malloc_linked);
  return 0;
}
