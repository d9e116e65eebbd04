/* A pool of workers counts primes while its supervisor kills them at random. Every job gets done, and no block leaks.
 *
 *   worker_pool CHUNK */
#include <signal.h>
#include <spaces.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kWorkers = 3, kJobs = 100, kNumbersPerJob = 100000, kMostKills = 200 };

typedef struct Job {
  _Atomic pid_t worker; /* 0 while nobody has it */
  atomic_size_t primes; /* 0 until it is done */
} Job;

/* The sieve is leased, so it comes back if this process dies with it. */
static size_t count_primes(SpacesChunk chunk, size_t first, size_t end) {
  char* is_composite = spaces_chunk_alloc(chunk, end - first, SPACES_FLAG_LEASED | SPACES_FLAG_ZERO_INIT);
  if (is_composite == NULL) _exit(1);
  for (size_t factor = 2; factor * factor < end; ++factor) {
    const size_t least = (first + factor - 1) / factor;
    for (size_t n = factor * (least > factor ? least : factor); n < end; n += factor) is_composite[n - first] = 1;
  }
  size_t count = 0;
  for (size_t n = first; n < end; ++n) count += n >= 2 && !is_composite[n - first];
  spaces_chunk_free(is_composite);
  return count;
}

/* Taking a job and finishing it are one store each, so a kill leaves no job half changed. */
static pid_t start_worker(SpacesChunk chunk, Job* jobs) {
  const pid_t pid = fork();
  if (pid < 0) exit(1);
  if (pid > 0) return pid;
  for (size_t i = 0; i < kJobs; ++i) {
    pid_t nobody = 0;
    if (!atomic_compare_exchange_strong(&jobs[i].worker, &nobody, getpid())) continue;
    jobs[i].primes = count_primes(chunk, i * kNumbersPerJob, (i + 1) * kNumbersPerJob);
  }
  _exit(0);
}

static void kill_worker(pid_t worker, Job* jobs) {
  kill(worker, SIGKILL);
  waitpid(worker, NULL, 0);
  for (size_t i = 0; i < kJobs; ++i) {
    if (jobs[i].worker == worker && jobs[i].primes == 0) jobs[i].worker = 0;
  }
}

static int any_job_left(Job* jobs) {
  for (size_t i = 0; i < kJobs; ++i) {
    if (jobs[i].primes == 0) return 1;
  }
  return 0;
}

int main(int argc, char** argv) {
  const SpacesOpenOptions options = {.structSize = sizeof options, .ceiling = 16 << 20, .flags = SPACES_CHUNK_GROWABLE};
  SpacesChunk chunk = spaces_chunk_open(argc > 1 ? argv[1] : "worker-pool", &options);
  Job* jobs = chunk != NULL ? spaces_chunk_alloc(chunk, kJobs * sizeof *jobs, SPACES_FLAG_ZERO_INIT) : NULL;
  if (jobs == NULL) return 1;

  pid_t workers[kWorkers];
  for (int i = 0; i < kWorkers; ++i) workers[i] = start_worker(chunk, jobs);
  int kills = 0;
  size_t reaped = 0;
  do {
    usleep(2000);
    pid_t* victim = &workers[rand() % kWorkers];
    kill_worker(*victim, jobs);
    reaped += spaces_chunk_reap(chunk);
    *victim = start_worker(chunk, jobs);
  } while (++kills < kMostKills && any_job_left(jobs));
  while (wait(NULL) > 0) {
  }

  size_t primes = 0;
  for (size_t i = 0; i < kJobs; ++i) primes += jobs[i].primes;
  spaces_chunk_free(jobs);
  printf("%zu primes below %d\n", primes, kJobs * kNumbersPerJob);
  printf("%d kills, %zu leases came back, %zu blocks leaked\n", kills, reaped, spaces_chunk_count(chunk));
  return !spaces_chunk_destroy(chunk);
}
