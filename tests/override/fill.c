/* Fills what memory it may have with blocks of one size after another, and prints the least that it got, in MiB. */
#include <errno.h>
#include <stdlib.h>

#include "expect.h"

int main(void) {
  const size_t sizes[] = {4000, 3 << 20, 40 << 20, 64 << 10};
  size_t least = (size_t)-1;
  for (size_t i = 0; i < sizeof sizes / sizeof *sizes; ++i) {
    void** chain = NULL;
    size_t got = 0;
    for (void** block; (block = malloc(sizes[i])) != NULL; chain = block, got += sizes[i]) *block = chain;
    EXPECT(errno == ENOMEM);
    for (void** next; chain != NULL; chain = next) next = *chain, free(chain);
    if (got < least) least = got;
  }
  printf("%zu\n", least >> 20);
  return 0;
}
