#include "heap/roster.hpp"

#include "base/process_lock.hpp"

namespace spaces::heap {
namespace {

template <typename Visit>
void for_each_heap_from(Heap* first, Visit visit) {
  for (Heap* heap = first; heap != nullptr; heap = heap->next_in_chunk.load()) visit(*heap);
}

}  // namespace

void Roster::prepare_process() {
  static constexpr ForkHooks kHooks{before_fork, after_fork};
  Options::read_environment();
  set_fork_hooks(kHooks);
}

void Roster::before_fork() {
  mutex_.lock();
  chunks_.for_each(
      [](HeapChunk& chunk) { for_each_heap_from(chunk.first_heap(), [](Heap& heap) { heap.mutex().lock(); }); });
  PagePool::instance().mutex().lock();
  Mutex::set_forking(true);
}

void Roster::after_fork(bool in_child) {
  if (in_child) chunks_.for_each([](HeapChunk& chunk) { chunk.forget_other_threads(); });
  Mutex::set_forking(false);
  PagePool::instance().mutex().unlock();
  chunks_.for_each(
      [](HeapChunk& chunk) { for_each_heap_from(chunk.first_heap(), [](Heap& heap) { heap.mutex().unlock(); }); });
  mutex_.unlock();
}

}  // namespace spaces::heap
