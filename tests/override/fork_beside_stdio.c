/* Forks while other threads allocate with a stream locked, and lock every stream in turn. A deadlock ends in SIGALRM.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static atomic_int finished;

static void* allocate_with_a_stream_locked(void* stream) {
  while (!finished) {
    flockfile(stream);
    void* volatile large = malloc(3 << 20);
    free(large);
    funlockfile(stream);
  }
  return NULL;
}

static void* visit_every_stream(void* unused) {
  while (!finished) fflush(NULL);
  return unused;
}

int main(void) {
  pthread_t threads[2];
  alarm(120);
  pthread_create(&threads[0], NULL, allocate_with_a_stream_locked, fopen("/dev/null", "w"));
  pthread_create(&threads[1], NULL, visit_every_stream, NULL);
  for (int round = 0; round < 300; ++round) {
    int status = -1;
    const pid_t child = fork();
    if (child == 0) _exit(malloc(3 << 20) == NULL || fopen("/dev/null", "r") == NULL);
    if (waitpid(child, &status, 0) != child || status != 0) return 1;
  }
  finished = 1;
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
  return puts("forked") < 0;
}
