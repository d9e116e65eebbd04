/* The program behind example-client.service: counts its starts in the chunk, takes a lease, and waits. */
#include <spaces.h>
#include <stdio.h>
#include <unistd.h>

int main(void) {
  SpacesChunk chunk = spaces_chunk_open("example", NULL);
  if (chunk == NULL) return 1;
  int* starts = spaces_chunk_get_root(chunk, "starts");
  if (starts == NULL) {
    starts = spaces_chunk_alloc(chunk, sizeof *starts, 0);
    if (starts == NULL) return 1;
    *starts = 0;
    if (!spaces_chunk_set_root(chunk, "starts", NULL, starts)) return 1;
  }
  if (spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED) == NULL) return 1;
  printf("start number %d\n", ++*starts);
  fflush(stdout);
  for (;;) pause();
}
