/* The API as programs in C99 and C++ use it, with no set-up but what they ask for. */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "spaces.h"

/* NOLINTBEGIN(modernize-use-nullptr): this file is compiled as C too */
#define CHECK(condition) \
  ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(EXIT_FAILURE)))

typedef struct Link {
  struct Link* next;
  long value;
} Link;

static void a_list_in_a_pool(void) {
  SpacesChunk pool = spaces_chunk_create_fixed(sizeof(Link), 0, 0);
  Link* list = NULL;
  long sum = 0;
  for (long value = 1; value <= 1000; ++value) {
    Link* link = (Link*)spaces_chunk_alloc_fixed(pool);
    link->next = list;
    link->value = value;
    list = link;
  }
  for (; list != NULL; list = list->next) sum += list->value;
  CHECK(sum == 500500 && spaces_chunk_count(pool) == 1000 && spaces_chunk_destroy(pool));
}

static void a_string_that_grows(void) {
  SpacesChunk chunk = spaces_chunk_create(0);
  char* text = (char*)memcpy(spaces_chunk_alloc(chunk, 4, 0), "abc", 4);
  void* page = spaces_chunk_alloc_aligned(chunk, 10000, 4096, 0);
  text = (char*)spaces_chunk_realloc(text, 300, 0);
  CHECK(strcmp(text, "abc") == 0 && spaces_chunk_ptr_size(text) >= 300 && (uintptr_t)page % 4096 == 0);
  CHECK(spaces_chunk_free(text) && spaces_chunk_free_aligned(page) && spaces_chunk_destroy(chunk));
}

static void a_walk_from_an_uninitialised_entry(void) {
  SpacesChunk chunk = spaces_chunk_create(SPACES_CHUNK_DEFAULT);
  SpacesChunkEntry entry;
  int live = 0;
  for (size_t size = 1; size <= 400; ++size) spaces_chunk_alloc(chunk, size, 0);
  spaces_chunk_shrink(chunk);
  while (spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK) live += entry.isInUse != 0;
  CHECK(live == 400 && spaces_chunk_size(chunk) > 400 * 200 && spaces_chunk_destroy(chunk));
}

static SpacesErrorCode reported = SPACES_OK;

static int remember(SpacesErrorInfo* error) {
  reported = error->errorCode;
  return 0;
}

static void a_budget_with_a_handler(void) {
  SpacesChunk chunk = spaces_chunk_create(SPACES_CHUNK_SERIALIZE);
  int blocks = 0;
  CHECK(spaces_set_error_handler(remember) == spaces_default_error_handler);
  CHECK(spaces_chunk_set_page_size(chunk, 16384) == 65536 && spaces_chunk_set_small_block_size(chunk, 512));
  CHECK(spaces_chunk_set_grow_increment(chunk, 1 << 20) != SPACES_ERROR_RET);
  CHECK(spaces_chunk_set_ceiling(chunk, 65536) == 0);
  while (spaces_chunk_alloc(chunk, 64, SPACES_FLAG_ZERO_INIT) != NULL) ++blocks;
  CHECK(blocks > 768 && blocks < 1024 && reported == SPACES_ERR_EXCEEDED_CEILING && spaces_chunk_destroy(chunk));
}

static void* leak(void* block) {
  CHECK(spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_ON | SPACES_FREE_ON_THREAD_TERM));
  *(void**)block = spaces_malloc(100);
  CHECK(spaces_chunk_ptr_check(NULL, *(void**)block) == SPACES_PTR_OK);
  return NULL;
}

static void a_thread_whose_blocks_end_with_it(void) {
  pthread_t thread;
  void* block = NULL;
  CHECK(pthread_create(&thread, NULL, leak, &block) == 0 && pthread_join(thread, NULL) == 0);
  CHECK(spaces_chunk_ptr_check(NULL, block) != SPACES_PTR_OK);
}

static void limits_for_the_process(void) {
  SpacesProcessInfo info;
  spaces_process_set_heap_limit(100 << 20);
  CHECK(spaces_process_info(&info) && info.heapLimit == 100 << 20 && info.growIncrement == 1 << 20);
  CHECK(spaces_malloc(200 << 20) == NULL && reported == SPACES_ERR_EXCEEDED_HEAP_LIMIT);
}

int main(void) {
  a_list_in_a_pool();
  a_string_that_grows();
  a_walk_from_an_uninitialised_entry();
  CHECK(spaces_init());
  a_budget_with_a_handler();
  a_thread_whose_blocks_end_with_it();
  limits_for_the_process();
  CHECK(spaces_shutdown());
  CHECK(!spaces_shutdown());
  return EXIT_SUCCESS;
}
/* NOLINTEND(modernize-use-nullptr) */
