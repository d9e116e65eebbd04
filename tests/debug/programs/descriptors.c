/* Programs that close descriptors, reuse their numbers or use them all up. The second argument names a file of data. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "program.h"

static void free_twice(void) {
  char* const block = malloc(10);
  char* const same = hide(block);
  free(block);
  free(same); /* [twice] */
}

static int lowest_free_number(void) {
  const int number = dup(STDOUT_FILENO);
  close(number);
  return number;
}

static void limit_descriptors(rlim_t count) {
  struct rlimit limit;
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = count;
  setrlimit(RLIMIT_NOFILE, &limit);
}

static pthread_barrier_t has_block;

static void* hold_a_block(void* unused) {
  char* volatile block = malloc(10);
  pthread_barrier_wait(&has_block);
  while (block != NULL) pause();
  return unused;
}

static void* report_once_cancelled(void* unused) {
  pthread_cancel(pthread_self());
  free_twice();
  pthread_testcancel();
  return unused;
}

int main(int argc, char** argv) {
  const int first = lowest_free_number();
  pthread_t thread;
  if (ASKED("reuse") || ASKED("daemon")) {
    ASKED("reuse") ? close(STDERR_FILENO) : closefrom(STDERR_FILENO);
    if (open(argv[2], O_WRONLY | O_CREAT | (argc > 3 ? O_APPEND : 0), 0600) != STDERR_FILENO) return 1;
    char* volatile lost = malloc(10);
    lost = NULL;
    return 0;
  }
  if (ASKED("shortage")) {
    limit_descriptors(first);
    free_twice();
    limit_descriptors(64);
    free_twice();
  }
  if (ASKED("cancel")) {
    pthread_create(&thread, NULL, report_once_cancelled, NULL);
    pthread_join(thread, NULL);
    free_twice();
  }
  if (ASKED("spare")) {
    pthread_barrier_init(&has_block, NULL, 2);
    pthread_create(&thread, NULL, hold_a_block, NULL);
    pthread_barrier_wait(&has_block);
    limit_descriptors(first + atoi(argv[2]));
    return 0;
  }
  return lowest_free_number() != first;
}
