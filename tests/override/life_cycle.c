/* malloc at the edges of a process's life and of a thread's. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "expect.h"
#include "spaces.h"

static void use_malloc(void) {
  for (size_t size = 10; size < 10000000; size *= 10) {
    void* const block = malloc(size);
    EXPECT(spaces_owns(block));
    free(memset(block, 0xee, size));
  }
}

static void* work(void* unused) {
  use_malloc();
  return unused;
}

static void wait_for_a_thread_that_allocates(void) {
  pthread_t thread;
  EXPECT(pthread_create(&thread, NULL, work, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

/* This runs before any constructor, the allocator's too. */
static void before_libc_starts(void) {
  use_malloc();
  pthread_atfork(wait_for_a_thread_that_allocates, use_malloc, use_malloc);
}
__attribute__((section(".preinit_array"), used)) static void (*const preinit)(void) = before_libc_starts;

__attribute__((destructor)) static void after_exit(void) { use_malloc(); }

static pthread_key_t key;
static void* leaked;
static char* from_libc;

static void read_and_free(void* block) {
  EXPECT(strcmp(block, "still here") == 0);
  free(block);
  use_malloc();
}

/* It is the first to print, so stdout's buffer is allocated on its behalf. */
static void* work_exclusively(void* unused) {
  EXPECT(spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_ON | SPACES_FREE_ON_THREAD_TERM));
  leaked = malloc(100);
  from_libc = strdup("libc's");
  pthread_setspecific(key, strcpy(malloc(20), "still here"));
  printf("worker, ");
  return unused;
}

int main(void) {
  pthread_t worker;
  int status = 1;
  atexit(use_malloc);
  pthread_key_create(&key, read_and_free);
  EXPECT(pthread_create(&worker, NULL, work_exclusively, NULL) == 0 && pthread_join(worker, NULL) == 0);
  EXPECT(spaces_chunk_ptr_check(NULL, leaked) != SPACES_PTR_OK);
  EXPECT(spaces_chunk_ptr_check(NULL, from_libc) == SPACES_PTR_OK);
  EXPECT(spaces_free_default_chunk());
  use_malloc();

  const pid_t child = fork();
  if (child == 0) {
    use_malloc();
    _exit(0);
  }
  EXPECT(waitpid(child, &status, 0) == child && status == 0);
  puts("main");
  return 0;
}
