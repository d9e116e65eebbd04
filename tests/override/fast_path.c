/* Counts the instructions of one warm malloc and one free, by stepping through them with the trap flag. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdlib.h>
#include <ucontext.h>

#include "expect.h"

enum { kTrapFlag = 0x100, kLockPrefix = 0xf0, kExchange = 0x87 };

extern const char __executable_start[], __etext[];
static volatile int steps, atomics;

static void count_step(int signal, siginfo_t* info, void* context) {
  const char* const next = (const char*)((ucontext_t*)context)->uc_mcontext.gregs[REG_RIP];
  const unsigned char* const opcode = (const unsigned char*)next + ((*next & 0xf0) == 0x40);
  if (next >= __executable_start && next < __etext) return;
  ++steps;
  atomics += *opcode == kLockPrefix || *opcode == kExchange;
}

static void set_stepping(int on) {
  const unsigned long flags = __builtin_ia32_readeflags_u64();
  __builtin_ia32_writeeflags_u64(on ? flags | kTrapFlag : flags & ~kTrapFlag);
}

/* Prints the least of several tries, since a call now and then looks at the clock. */
int main(void) {
  const struct sigaction action = {.sa_sigaction = count_step, .sa_flags = SA_SIGINFO};
  int least_malloc = 1000, least_free = 1000;
  sigaction(SIGTRAP, &action, NULL);
  for (int try = 0; try < 50; ++try) {
    for (int i = 0; i < 1000; ++i) free(malloc(100));
    steps = atomics = 0;
    set_stepping(1);
    void* const block = malloc(100);
    const int in_malloc = steps;
    free(block);
    set_stepping(0);
    if (atomics != 0) continue;
    if (in_malloc < least_malloc) least_malloc = in_malloc;
    if (steps - in_malloc < least_free) least_free = steps - in_malloc;
  }
  EXPECT(least_malloc > 0 && least_free > 0);
  printf("%d %d\n", least_malloc, least_free);
  return 0;
}
