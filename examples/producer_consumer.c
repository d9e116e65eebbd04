/* One program passes lines of text to another as plain pointers. Start the two in either order:
 *
 *   producer_consumer CHUNK produce < FILE
 *   producer_consumer CHUNK consume */
#include <spaces.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { kSlots = 64, kNapMicroseconds = 200 };

/* A slot that holds NULL ends the stream. */
typedef struct Ring {
  atomic_size_t written;
  atomic_size_t read;
  char* slots[kSlots];
} Ring;

static Ring* find_or_make_ring(SpacesChunk chunk) {
  Ring* fresh = spaces_chunk_alloc(chunk, sizeof *fresh, SPACES_FLAG_LEASED | SPACES_FLAG_ZERO_INIT);
  if (!spaces_chunk_set_root(chunk, "ring", NULL, fresh)) spaces_chunk_free(fresh);
  return spaces_chunk_get_root(chunk, "ring");
}

static void push(Ring* ring, char* message) {
  while (ring->written - ring->read == kSlots) usleep(kNapMicroseconds);
  ring->slots[ring->written % kSlots] = message;
  ++ring->written;
}

static char* pop(Ring* ring) {
  while (ring->read == ring->written) usleep(kNapMicroseconds);
  char* message = ring->slots[ring->read % kSlots];
  ++ring->read;
  return message;
}

static int produce(SpacesChunk chunk, Ring* ring) {
  char line[4096];
  while (fgets(line, sizeof line, stdin) != NULL) {
    char* message = spaces_chunk_alloc(chunk, strlen(line) + 1, 0);
    if (message == NULL) break;
    push(ring, memcpy(message, line, strlen(line) + 1));
  }
  push(ring, NULL);
  /* The chunk goes with its last client, and the consumer may not have come yet. */
  while (ring->read != ring->written) usleep(kNapMicroseconds);
  return feof(stdin);
}

static int consume(Ring* ring) {
  for (char* message; (message = pop(ring)) != NULL; spaces_chunk_free(message)) fputs(message, stdout);
  return !ferror(stdout);
}

int main(int argc, char** argv) {
  if (argc != 3 || (strcmp(argv[2], "produce") != 0 && strcmp(argv[2], "consume") != 0)) {
    fprintf(stderr, "usage: producer_consumer CHUNK produce|consume\n");
    return 2;
  }
  const SpacesOpenOptions options = {.structSize = sizeof options, .ceiling = 4 << 20, .flags = SPACES_CHUNK_GROWABLE};
  SpacesChunk chunk = spaces_chunk_open(argv[1], &options);
  Ring* ring = chunk != NULL ? find_or_make_ring(chunk) : NULL;
  if (ring == NULL) return 1;
  const int ok = strcmp(argv[2], "produce") == 0 ? produce(chunk, ring) : consume(ring);
  spaces_chunk_destroy(chunk);
  return !ok;
}
