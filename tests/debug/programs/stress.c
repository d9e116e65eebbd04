/* Stress tests for the debug heap. They have no bug, unless "stale" follows the name of the test. */
#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "program.h"

static int count_mappings(void) {
  int lines = 0;
  FILE* maps = fopen("/proc/self/maps", "r");
  for (int c = 0; (c = getc(maps)) != EOF;) lines += c == '\n';
  fclose(maps);
  return lines;
}

/* Frees every other group of blocks, so that live and empty pages alternate. */
static void scatter(size_t count, size_t size, size_t group, int is_stale) {
  static char** blocks;
  blocks = calloc(count, sizeof *blocks);
  for (size_t i = 0; i < count; ++i) {
    blocks[i] = malloc(size); /* [allocated] */
    if (blocks[i] == NULL) exit(1);
  }
  for (size_t i = 0; i < count; ++i) {
    if (i / group % 2 == 1) free(blocks[i]); /* [freed] */
  }
  printf("%d\n", count_mappings());
  fflush(stdout);
  if (is_stale) *hide(blocks[count - group / 2 - 1]) = 1;
}

static void* churn(void* rounds) {
  static void* mailbox[64];
  for (size_t i = 0; i < (size_t)rounds; ++i) {
    void* const block = realloc(malloc(i % 100), 1 + i % 3000);
    if (block == NULL) exit(1);
    free(__atomic_exchange_n(&mailbox[i % 64], block, __ATOMIC_ACQ_REL));
  }
  return NULL;
}

/* Goes through 32 MiB of addresses with each size in turn, and keeps nothing. */
static int shift_sizes(void) {
  for (size_t size = 16; size <= 128; size += 16) {
    for (size_t i = 0; i < (32 << 20) / (size + 32); ++i) {
      char* const block = hide(malloc(size));
      if (block == NULL) return 1;
      free(block);
    }
  }
  return 0;
}

static int fork_among_threads(void) {
  pthread_t threads[3];
  int failures = 0;
  for (int i = 0; i < 3; ++i) pthread_create(&threads[i], NULL, churn, (void*)10000);
  for (int i = 0; i < 10; ++i) {
    int status = 0;
    if (fork() == 0) exit(churn((void*)100) != NULL);
    wait(&status);
    failures += status != 0;
  }
  for (int i = 0; i < 3; ++i) pthread_join(threads[i], NULL);
  return failures;
}

static int number_of_failed_allocation(void) {
  for (int number = 1; number < 20; ++number) {
    char* const block = hide(malloc(1 << 20));
    if (block == NULL) return number;
    static char* volatile kept[20];
    kept[number] = block;
  }
  return 0;
}

int main(int argc, char** argv) {
  if (ASKED("million")) scatter(2000000, 8, 170, argc > 2);
  if (ASKED("pages")) scatter(20000, 3000, 1, argc > 2);
  if (ASKED("churn")) churn((void*)30000);
  if (ASKED("shift")) return shift_sizes();
  if (ASKED("fork")) return fork_among_threads();
  if (ASKED("fill")) return number_of_failed_allocation();
  return 0;
}
