/* What hosts do to their allocator, such as locking memory or running it in a sandbox. The argument names a case. */
#define _GNU_SOURCE
#include <errno.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <pthread.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "expect.h"
#include "spaces.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT(array) (sizeof(array) / sizeof *(array))

static size_t resident(void) {
  size_t pages = 0;
  FILE* const statm = fopen("/proc/self/statm", "r");
  EXPECT(statm != NULL && fscanf(statm, "%*u %zu", &pages) == 1 && fclose(statm) == 0);
  return pages * 4 * KIB;
}

static long page_faults(void) {
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_minflt;
}

/* Returns a chain of filled blocks, which is shorter if malloc fails. */
static void** fill(size_t total, size_t size) {
  void** chain = NULL;
  for (void** block; total >= size && (block = malloc(size)) != NULL; total -= size, chain = block) {
    *(void**)memset(block, 1, size) = chain;
  }
  return chain;
}

static size_t free_chain(void** chain) {
  size_t count = 0;
  for (void** next; chain != NULL; chain = next, ++count) next = *chain, free(chain);
  return count;
}

static void allocate_seldom_for_ms(int milliseconds) {
  for (int i = 0; i < milliseconds; ++i) free(malloc(16)), usleep(1000);
}

/* The arguments are the flags of mlockall, and the MiB that the heap has had before it. */
static void locked(char** arguments) {
  free_chain(fill((size_t)atoi(arguments[1]) * MIB, 1000));
  if (atoi(arguments[1]) != 0) malloc_trim(0);
  EXPECT(mlockall(atoi(arguments[0])) == 0);
  void** const chain = fill(16 * MIB, 64 * KIB);
  printf("%zu ", resident() / MIB);
  EXPECT(free_chain(chain) == 256);
  malloc_trim(0);
  printf("%zu\n", resident() / MIB);
}

/* The process may lock less than it asks for. The argument is the flags of mlockall. */
static void locked_under_limit(char** arguments) {
  EXPECT(mlockall(atoi(arguments[0])) == 0);
  void** const chain = fill(SIZE_MAX, 4 * KIB);
  EXPECT(errno == ENOMEM && strstr(spaces_last_error_message(), "RLIMIT_MEMLOCK") != NULL);
  printf("%zu\n", free_chain(chain) * 4 * KIB / MIB);
}

/* The limit comes once the heap is in use. */
static void limited(char** arguments) {
  const struct rlimit limit = {200 * MIB, 200 * MIB};
  const size_t sizes[] = {100, 100 * KIB, 40 * MIB};
  const SpacesChunk chunk = spaces_chunk_create(0);
  spaces_set_error_handler(NULL);
  free(malloc(1));
  EXPECT(setrlimit(strcmp(arguments[0], "RLIMIT_AS") == 0 ? RLIMIT_AS : RLIMIT_DATA, &limit) == 0);
  for (size_t i = 0; i < COUNT(sizes); ++i) {
    void** const chain = fill(SIZE_MAX, sizes[i]);
    EXPECT(errno == ENOMEM && strstr(spaces_last_error_message(), arguments[0]) != NULL);
    EXPECT(spaces_chunk_alloc(chunk, 50 * MIB, 0) == NULL && strstr(spaces_last_error_message(), arguments[0]) != NULL);
    EXPECT(free_chain(chain) * sizes[i] > 140 * MIB);
  }
}

/* The arguments are the pool's size in MiB, and the size of the blocks that are cut from it. */
static void prefaulted(char** arguments) {
  const size_t pool = (size_t)atoi(arguments[0]) * MIB;
  EXPECT(spaces_process_set_option("release_delay", 5));
  EXPECT(mallopt(M_MMAP_MAX, 0) && mallopt(M_MMAP_THRESHOLD, 1 << 17) && mallopt(M_TRIM_THRESHOLD, -1));
  free_chain(fill(pool, pool));
  allocate_seldom_for_ms(40);
  EXPECT(malloc((size_t)1 << 46) == NULL);
  const long before = page_faults();
  fill(pool / 4 * 3, (size_t)atoi(arguments[1]));
  printf("%ld\n", page_faults() - before);
}

static void tuned(char** arguments) {
  EXPECT(!mallopt(M_PERTURB, 1) && !mallopt(M_ARENA_MAX, 1) && !mallopt(M_MXFAST, 0) && !mallopt(M_TOP_PAD, -1));
  EXPECT(mallopt(M_MMAP_MAX, 2) && mallopt(M_MMAP_THRESHOLD, MIB));
  void** const chain = fill(16 * MIB, 4 * MIB);
  EXPECT(mallinfo2().hblks == 2 && free_chain(chain) == 4);

  EXPECT(spaces_process_set_option("release_delay", 5) && mallopt(M_TRIM_THRESHOLD, 6 * MIB));
  allocate_seldom_for_ms(40);
  EXPECT(mallinfo2().keepcost > 5 * MIB && mallinfo2().keepcost <= 6 * MIB);
  EXPECT(mallopt(M_TOP_PAD, 3 * MIB) && mallopt(M_TRIM_THRESHOLD, 0) && mallinfo2().keepcost == 3 * MIB);
}

static void sparse(char** arguments) {
  const size_t sizes[] = {MIB, 8 * MIB, 128 * MIB};
  fill(8 * MIB, 100); /* a heap that has earned huge pages */
  fill(8 * MIB, MIB);
  const size_t before = resident();
  for (size_t i = 0; i < COUNT(sizes); ++i) {
    for (size_t total = 0; total < 128 * MIB; total += sizes[i]) {
      char* const table = calloc(sizes[i], 1);
      for (size_t at = 0; at < sizes[i]; at += MIB) table[at] = 1;
    }
  }
  EXPECT(resident() - before < 8 * MIB);

  /* The same holds for memory that an earlier table has used. */
  for (int round = 0; round < 4; ++round) {
    char* const table = calloc(24 * MIB, 1);
    EXPECT(table[5 * MIB] == 0);
    table[5 * MIB] = 1;
    free(table);
  }
  EXPECT(resident() - before < 10 * MIB);
  for (int round = 0; round < 3; ++round) {
    enum { kTables = 100, kSize = 100000 };
    char* tables[kTables];
    for (int i = 0; i < kTables; ++i) {
      tables[i] = calloc(kSize, 1);
      EXPECT(tables[i][kSize / 2] == 0 && tables[i][kSize - 1] == 0);
      tables[i][kSize / 2] = tables[i][kSize - 1] = 1;
    }
    EXPECT(resident() - before < 12 * MIB);
    for (int i = 0; i < kTables; ++i) free(tables[i]);
  }
}

static pthread_barrier_t has_cached;

static void* cache_and_sleep(void* unused) {
  for (int round = 0; round < 8; ++round) free_chain(fill(8 * MIB, 256 * KIB));
  pthread_barrier_wait(&has_cached);
  pthread_barrier_wait(&has_cached);
  return unused;
}

static void kill_at_any_call_but(const int* allowed, size_t count) {
  struct sock_filter filter[32] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
  for (size_t i = 0; i < count; ++i) {
    filter[1 + i] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, allowed[i], count - i, 0);
  }
  filter[1 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
  filter[2 + count] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
  const struct sock_fprog program = {count + 3, filter};
  EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

static void sandboxed(char** arguments) {
  const int allowed[] = {SYS_mmap, SYS_munmap, SYS_mremap, SYS_mprotect, SYS_madvise, SYS_futex, SYS_exit_group};
  pthread_t sleeper;
  pthread_barrier_init(&has_cached, NULL, 2);
  EXPECT(pthread_create(&sleeper, NULL, cache_and_sleep, NULL) == 0);
  pthread_barrier_wait(&has_cached);
  kill_at_any_call_but(allowed, COUNT(allowed));

  EXPECT(spaces_process_set_option("stats", 1) && spaces_process_set_option("release_delay", 1));
  for (size_t size = 16; size <= 64 * MIB; size *= 4) {
    EXPECT(free_chain(fill(size < KIB ? MIB : 64 * MIB, size)) != 0);
    free(realloc(calloc(size, 1), 3 * size));
    free(memalign(size, size));
  }
  EXPECT(malloc((size_t)1 << 46) == NULL);
  malloc_trim(0);
  EXPECT(mallinfo2().fordblks < MIB);
  _exit(0);
}

static pthread_key_t late_key;

static void use_spaces_in_the_last_round(void* argument) {
  static __thread int round;
  if (++round < PTHREAD_DESTRUCTOR_ITERATIONS) {
    pthread_setspecific(late_key, argument);
    return;
  }
  const unsigned exclusive = *(const unsigned*)argument;
  EXPECT(spaces_default_chunk_thread_exclusive(exclusive));
  void** const chain = fill(64 * KIB, KIB);
  if ((exclusive & SPACES_FREE_ON_THREAD_TERM) == 0) free_chain(chain);
  EXPECT(*spaces_last_error_message() == '\0' && malloc(SIZE_MAX / 2) == NULL && *spaces_last_error_message() != '\0');
  EXPECT(spaces_chunk_destroy(spaces_chunk_create_fixed(24, 10, SPACES_CHUNK_SERIALIZE)));
}

static void* end_at_once(void* argument) {
  pthread_setspecific(late_key, argument);
  return NULL;
}

static void run_late_threads(int count) {
  unsigned flags[] = {SPACES_THREAD_EXCLUSIVE_OFF, SPACES_THREAD_EXCLUSIVE_ON,
                      SPACES_THREAD_EXCLUSIVE_ON | SPACES_FREE_ON_THREAD_TERM};
  for (int i = 0; i < count; ++i) {
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, end_at_once, &flags[i % 3]) == 0 && pthread_join(thread, NULL) == 0);
  }
}

/* The key is newer than Spaces' own, whose destructors therefore have had their last turn. */
static void late_threads(char** arguments) {
  EXPECT(malloc(SIZE_MAX / 2) == NULL && pthread_key_create(&late_key, use_spaces_in_the_last_round) == 0);
  run_late_threads(30);
  const size_t before = resident();
  run_late_threads(1500);
  EXPECT(resident() < before + MIB);
}

int main(int argc, char** argv) {
#define CASE(name) \
  { #name, name }
  const struct {
    const char* name;
    void (*run)(char**);
  } cases[] = {CASE(locked), CASE(locked_under_limit), CASE(limited),     CASE(prefaulted), CASE(tuned),
               CASE(sparse), CASE(sandboxed),          CASE(late_threads)};
  for (size_t i = 0; i < COUNT(cases); ++i) {
    if (argc > 1 && strcmp(argv[1], cases[i].name) == 0) return cases[i].run(argv + 2), 0;
  }
  return 2;
}
