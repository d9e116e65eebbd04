/* Four processes share a cache of pages. It counts no bytes: the chunk's ceiling says when to evict.
 *
 *   shared_cache CHUNK */
#include <spaces.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kProcesses = 4, kRequests = 5000, kKeys = 2000, kCeiling = 4 << 20 };

typedef struct Page {
  struct Page* newer;
  unsigned key;
  unsigned char bytes[];
} Page;

/* Guarded by the chunk's lock. A process that finds its last holder dead gives up. */
typedef struct Cache {
  Page* by_key[kKeys];
  Page* oldest;
  Page* newest;
  size_t hits;
  size_t evictions;
} Cache;

static size_t page_size(unsigned key) { return 64 + key * 8; }

static int evict_oldest(Cache* cache) {
  Page* page = cache->oldest;
  if (page == NULL) return 0;
  cache->oldest = page->newer;
  cache->by_key[page->key] = NULL;
  ++cache->evictions;
  return spaces_chunk_free(page);
}

static const Page* look_up(SpacesChunk chunk, Cache* cache, unsigned key) {
  Page* page = cache->by_key[key];
  if (page != NULL) {
    ++cache->hits;
    return page;
  }
  while ((page = spaces_chunk_alloc(chunk, sizeof *page + page_size(key), 0)) == NULL) {
    if (!evict_oldest(cache)) return NULL;
  }
  *page = (Page){.key = key};
  memset(page->bytes, (unsigned char)key, page_size(key));
  *(cache->oldest == NULL ? &cache->oldest : &cache->newest->newer) = page;
  return cache->by_key[key] = cache->newest = page;
}

static int serve(SpacesChunk chunk, Cache* cache, unsigned seed) {
  int ok = 1;
  for (int i = 0; i < kRequests && ok; ++i) {
    const unsigned key = (unsigned)rand_r(&seed) % kKeys;
    if (spaces_chunk_lock(chunk) == SPACES_LOCK_RECOVERED) return 0;
    const Page* page = look_up(chunk, cache, key);
    ok = page != NULL && page->bytes[page_size(key) - 1] == (unsigned char)key;
    spaces_chunk_unlock(chunk);
  }
  return ok;
}

int main(int argc, char** argv) {
  const SpacesOpenOptions options = {.structSize = sizeof options, .ceiling = kCeiling, .flags = SPACES_CHUNK_GROWABLE};
  SpacesChunk chunk = spaces_chunk_open(argc > 1 ? argv[1] : "shared-cache", &options);
  Cache* cache = chunk != NULL ? spaces_chunk_alloc(chunk, sizeof *cache, SPACES_FLAG_ZERO_INIT) : NULL;
  if (cache == NULL) return 1;
  spaces_set_error_handler(NULL); /* a full cache is no news */

  for (unsigned i = 0; i < kProcesses; ++i) {
    if (fork() == 0) _exit(!serve(chunk, cache, i));
  }
  int served = 0;
  for (int status; wait(&status) > 0;) served += status == 0;

  printf("%zu hits, %zu evictions, footprint %zu of %d bytes\n", cache->hits, cache->evictions,
         spaces_chunk_size(chunk), kCeiling);
  spaces_chunk_destroy(chunk);
  return served != kProcesses;
}
