#include <pthread.h>
#include <spaces.h>

#include "program.h"

static SpacesChunk chunk;
static int is_reported;

static int print_and_stop(SpacesErrorInfo* report) {
  spaces_print_report(report);
  __atomic_store_n(&is_reported, 1, __ATOMIC_RELAXED);
  return 0;
}

static int goes_on(void) { return !__atomic_load_n(&is_reported, __ATOMIC_RELAXED); }

static void* other(void* unused) {
  while (goes_on()) spaces_chunk_free(spaces_chunk_alloc(chunk, 8, 0)); /* [other] */
  return unused;
}

int main(void) {
  pthread_t thread;
  spaces_set_error_handler(print_and_stop);
  chunk = spaces_chunk_create(SPACES_CHUNK_DEBUG);
  pthread_create(&thread, NULL, other, NULL);
  while (goes_on()) spaces_chunk_free(spaces_chunk_alloc(chunk, 8, 0)); /* [main] */
  pthread_join(thread, NULL);
  return 0;
}
