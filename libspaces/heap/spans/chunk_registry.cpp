#include "heap/spans/chunk_registry.hpp"

#include "base/process_lock.hpp"

namespace spaces::heap {
namespace {

template <typename Visit>
void for_each_heap_from(Heap* first, Visit visit) {
  for (Heap* heap = first; heap != nullptr; heap = heap->next_in_chunk.load()) visit(*heap);
}

}  // namespace

void ChunkRegistry::prepare_process() {
  static constexpr ForkHooks kHooks{before_fork, after_fork_in_child};
  Options::read_environment();
  set_fork_hooks(ForkParticipant::kHeap, kHooks);
}

void ChunkRegistry::before_fork() {
  for_each([](HeapChunk& chunk) { for_each_heap_from(chunk.first_heap(), [](Heap& heap) { heap.mutex().drain(); }); });
  PagePool::instance().mutex().drain();
}

void ChunkRegistry::after_fork_in_child(bool in_forking_thread) {
  mutex_.reset();
  PagePool::instance().mutex().reset();
  chunks_.for_each(
      [](HeapChunk& chunk) { for_each_heap_from(chunk.first_heap(), [](Heap& heap) { heap.mutex().reset(); }); });
  // Any other thread cannot tell the forking thread's heap from those of the threads that are gone, and leaves them
  // all.
  if (in_forking_thread) chunks_.for_each([](HeapChunk& chunk) { chunk.forget_other_threads(); });
}

}  // namespace spaces::heap
