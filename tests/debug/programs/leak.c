#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "program.h"

static void* volatile global;
static void* volatile inside;
static __thread void* volatile per_thread;
static pthread_barrier_t started;

static void* lose(void* unused) {
  for (volatile int i = 0; i < 3; ++i) hide(malloc(10)); /* [small] */
  hide(malloc(5000));                                    /* [large] */
  void* volatile* list = (void**)hide(malloc(100));      /* [head] */
  *list = malloc(200);                                   /* [tail] */
  void* volatile* ring = (void**)hide(malloc(16));
  *ring = malloc(16);
  *(void* volatile*)*ring = (void*)ring;
  void* volatile left_on_the_stack[64] = {(void*)list};
  hide((const void*)left_on_the_stack);
  return unused;
}

/* Runs with every signal blocked, and keeps the only pointer to a block in a register. */
static void* hold(void* unused) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, NULL);
  size_t inverted = ~(size_t)malloc(77);
  char wiped[8192];
  memset(hide(wiped), 0, sizeof wiped);
  pthread_barrier_wait(&started);
  __asm__ volatile("not %0; movb $1, (%1); 1: pause; jmp 1b" : "+r"(inverted) : "r"(unused));
  return NULL;
}

static void keep(void) {
  global = malloc(8);
  *(void**)global = malloc(0);
  inside = hide(malloc(64)) + 32;
  per_thread = malloc(9);
  *(void* volatile*)mmap(NULL, 1 << 30, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0) =
      malloc(11);
  printf("kept\n");
}

int main(int argc, char** argv) {
  static volatile char is_holding;
  pthread_t thread;
  keep();
  if (ASKED("register")) {
    pthread_barrier_init(&started, NULL, 2);
    pthread_create(&thread, NULL, hold, (void*)&is_holding);
    pthread_barrier_wait(&started);
    while (!is_holding) usleep(1000);
  } else if (ASKED("thread")) {
    pthread_create(&thread, NULL, lose, NULL);
    pthread_join(thread, NULL);
  } else if (!ASKED("none")) {
    lose(NULL);
  }
  if (ASKED("fork")) {
    fflush(stdout);
    if (fork() == 0) exit(0);
    wait(NULL);
  }
  if (ASKED("closed")) fclose(stderr);
  return ASKED("failing") ? 3 : 0;
}
