/* Strict C99. Passes a string from a child to its parent, and says whose malloc it has. */
#define _POSIX_C_SOURCE 200809L
#include <spaces.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

int main(void) {
  char name[32];
  snprintf(name, sizeof name, "consumer-%d", (int)getpid());
  const SpacesOpenOptions options = {.structSize = sizeof options, .size = 1 << 20};
  SpacesChunk chunk = spaces_chunk_open(name, &options);
  if (chunk == NULL) return 1;
  if (fork() == 0)
    _exit(!spaces_chunk_set_root(chunk, "text", NULL, strcpy(spaces_chunk_alloc(chunk, 8, 0), "shared")));
  wait(NULL);
  void* from_malloc = calloc(1, 1);
  printf("%s%s\n", (char*)spaces_chunk_get_root(chunk, "text"), spaces_owns(from_malloc) ? ", malloc replaced" : "");
  free(from_malloc);
  return !spaces_chunk_destroy(chunk);
}
