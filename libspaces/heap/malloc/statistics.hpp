#pragma once

#include <optional>

#include "heap/malloc/thread_heap.hpp"
#include "spaces.h"

// Figures on malloc, for each size class and each thread.
namespace spaces::heap::statistics {

// For the calling thread or for all, and for one class or for all.
SpacesMallocStats gather(SpacesStatsScope scope, std::optional<SizeClass> size_class);

void print(int file);

// Files the calls counted in a heap under a thread that has ended, so that its next thread starts from zero.
void record_thread_exit(ThreadHeap& heap);

}  // namespace spaces::heap::statistics
