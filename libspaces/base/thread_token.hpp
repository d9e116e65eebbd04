#pragma once

#include <pthread.h>

#include <cerrno>

namespace spaces::base {

// Tells whether the thread that owns a record still runs. A thread that first uses the library in the last round of its
// key destructors is never told of its own end, so others must be able to find out.
//
// It is a robust mutex that nobody waits for: the kernel marks it when its holder ends. Never unmap one that is held,
// because the holder's list of robust mutexes runs through it.
class ThreadToken {
 public:
  // Makes the calling thread its holder. No running thread of this process may hold it.
  void acquire() {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&mutex_, &attributes);
    pthread_mutexattr_destroy(&attributes);
    static_cast<void>(pthread_mutex_trylock(&mutex_));  // cannot fail on a new mutex
  }

  // Releases the token that the calling thread holds. In a forked child this fails harmlessly, because the parent's
  // thread is recorded as the holder.
  void release() { pthread_mutex_unlock(&mutex_); }

  // True for exactly one caller if its holder ended without releasing it. It is then released. The callers of this and
  // of acquire must exclude each other.
  bool take_if_abandoned() {
    const int result = pthread_mutex_trylock(&mutex_);
    if (result == EOWNERDEAD) pthread_mutex_consistent(&mutex_);
    if (result == 0 || result == EOWNERDEAD) release();
    return result == EOWNERDEAD;
  }

 private:
  pthread_mutex_t mutex_ = PTHREAD_MUTEX_INITIALIZER;
};

}  // namespace spaces::base
