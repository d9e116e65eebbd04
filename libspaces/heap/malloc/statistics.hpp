#pragma once

#include <optional>

#include "heap/malloc/thread_heap.hpp"
#include "spaces.h"

// Figures on malloc, for each size class and each thread.
namespace spaces::heap::statistics {

// Returns the figures of one size class, or the sum of all. With SPACES_STATS_THREAD it counts only the calling
// thread's heaps, which are given, and either of which may be null.
SpacesMallocStats gather(SpacesStatsScope scope, std::optional<SizeClass> size_class, const Heap* ordinary,
                         const Heap* exclusive);

void print(int file);

// Moves a heap's call counts to the record of ended threads, so that the heap's next thread starts from zero.
void record_thread_exit(ThreadHeap& heap);

}  // namespace spaces::heap::statistics
