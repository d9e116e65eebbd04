/* Writes over the debug heap's record of its own allocation, which it finds by the return address in it. */
#include <stdio.h>

#include "program.h"

static const void* allocate(void) __attribute__((noinline));
static const void* allocate(void) {
  free(hide(malloc(1)));
  return __builtin_return_address(0);
}

int main(void) {
  const void* const frame = allocate();
  FILE* maps = fopen("/proc/self/maps", "r");
  char line[512];
  for (int is_guarded = 0; fgets(line, sizeof line, maps) != NULL; is_guarded = strstr(line, " ---p ") != NULL) {
    char* rest = NULL;
    const void** word = (const void**)strtoul(line, &rest, 16);
    const void** const end = (const void**)strtoul(rest + 1, &rest, 16);
    for (; is_guarded && rest[1] == 'r' && word < end; ++word) {
      if (*word == frame) *(const void**)hide(word) = NULL; /* [written] */
    }
  }
  fclose(maps);
  return 0;
}
