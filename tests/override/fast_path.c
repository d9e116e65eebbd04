/* Counts the instructions that the library executes in each allocation and each free of a workload, by stepping through
 * them with the trap flag. The argument names the workload. It prints the median count of an allocation and of a free,
 * and the median number of atomic instructions in the two together. A median ignores the occasional refill. */
#define _GNU_SOURCE
#include <signal.h>
#include <spaces.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include "expect.h"

enum { kTrapFlag = 0x100, kSizePrefix = 0x66, kLockPrefix = 0xf0, kExchange = 0x87 };
enum { kBatch = 100, kRounds = 10 };

extern const char __executable_start[], __etext[];
static volatile int steps, atomics;

static void count_step(int signal, siginfo_t* info, void* context) {
  const char* const next = (const char*)((ucontext_t*)context)->uc_mcontext.gregs[REG_RIP];
  const unsigned char* const opcode = (const unsigned char*)next + (*next == kSizePrefix || (*next & 0xf0) == 0x40);
  if (next >= __executable_start && next < __etext) return;
  ++steps;
  atomics += *opcode == kLockPrefix || *opcode == kExchange;
}

static void set_stepping(int on) {
  const unsigned long flags = __builtin_ia32_readeflags_u64();
  __builtin_ia32_writeeflags_u64(on ? flags | kTrapFlag : flags & ~kTrapFlag);
}

static SpacesChunk new_private(void) { return spaces_chunk_create(0); }
static SpacesChunk new_serialized(void) { return spaces_chunk_create(SPACES_CHUNK_SERIALIZE); }
static SpacesChunk new_pool(void) { return spaces_chunk_create_fixed(24, 0, 0); }
static SpacesChunk new_shared(void) {
  static int made;
  char name[64];
  snprintf(name, sizeof name, "fast-path-%d-%d", getpid(), made++);
  return spaces_chunk_open(name, &(SpacesOpenOptions){.structSize = sizeof(SpacesOpenOptions), .size = 16 << 20});
}

static void* from_malloc(SpacesChunk chunk, size_t size) { return malloc(size); }
static void* from_chunk(SpacesChunk chunk, size_t size) { return spaces_chunk_alloc(chunk, size, 0); }
static void* from_pool(SpacesChunk chunk, size_t size) { return spaces_chunk_alloc_fixed(chunk); }
static int to_spaces_free(void* block) { return spaces_free(block), 1; }
static int to_malloc(void* block) { return free(block), 1; }

/* A workload allocates a batch of blocks and then frees them, taking turns among its chunks and among its sizes. */
static const struct Workload {
  const char* name;
  SpacesChunk (*create)(void);
  void* (*allocate)(SpacesChunk, size_t);
  int (*release)(void*);
  int chunks, sizes;
} kWorkloads[] = {
    {"malloc", new_private, from_malloc, to_malloc, 1, 1},
    {"spaces_free", new_private, from_malloc, to_spaces_free, 1, 1},
    {"shared", new_shared, from_chunk, spaces_chunk_free, 1, 1},
    {"private", new_private, from_chunk, spaces_chunk_free, 1, 1},
    {"two_private", new_private, from_chunk, spaces_chunk_free, 2, 1},
    {"private_mixed", new_private, from_chunk, spaces_chunk_free, 1, 4},
    {"serialized", new_serialized, from_chunk, spaces_chunk_free, 1, 1},
    {"pool", new_pool, from_pool, spaces_chunk_free_fixed, 1, 1},
};

static int in_allocation[kBatch], in_free[kBatch], atomic_in_both[kBatch];

static void run(const struct Workload* workload, const SpacesChunk* chunks, int is_counted) {
  void* blocks[kBatch];
  for (int i = 0; i < kBatch; ++i) {
    steps = atomics = 0;
    set_stepping(is_counted);
    blocks[i] = workload->allocate(chunks[i % workload->chunks], 24 + 16 * (i % workload->sizes));
    set_stepping(0);
    EXPECT(blocks[i] != NULL);
    in_allocation[i] = steps;
    atomic_in_both[i] = atomics;
  }
  for (int i = 0; i < kBatch; ++i) {
    steps = atomics = 0;
    set_stepping(is_counted);
    EXPECT(workload->release(blocks[i]));
    set_stepping(0);
    in_free[i] = steps;
    atomic_in_both[i] += atomics;
  }
}

static int compare(const void* left, const void* right) { return *(const int*)left - *(const int*)right; }

static int median(int* counts) {
  qsort(counts, kBatch, sizeof *counts, compare);
  return counts[kBatch / 2];
}

int main(int argc, char** argv) {
  const struct sigaction action = {.sa_sigaction = count_step, .sa_flags = SA_SIGINFO};
  const struct Workload* workload = kWorkloads;
  EXPECT(argc == 2 && sigaction(SIGTRAP, &action, NULL) == 0);
  while (strcmp(workload->name, argv[1]) != 0) EXPECT(++workload < kWorkloads + sizeof kWorkloads / sizeof *workload);

  const SpacesChunk chunks[] = {workload->create(), workload->create()};
  EXPECT(chunks[0] != NULL && chunks[1] != NULL);
  for (int round = 1; round <= kRounds; ++round) run(workload, chunks, round == kRounds);
  EXPECT(spaces_chunk_destroy(chunks[0]) && spaces_chunk_destroy(chunks[1]));
  printf("%d %d %d\n", median(in_allocation), median(in_free), median(atomic_in_both));
  return 0;
}
