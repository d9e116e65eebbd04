#pragma once

#include <cstddef>

#include "heap/pages/free_runs.hpp"
#include "heap/pages/metadata_allocator.hpp"
#include "heap/pages/span.hpp"

namespace spaces::heap {

// Keeps the page pool's span descriptors, and splits and joins its free runs. It has no policy and takes no lock.
//
// Neighbouring free runs of one state are always joined, unless their mappings forbid it.
class RunTable {
 public:
  FreeRuns committed;
  FreeRuns returned;

  // Null if there is no memory.
  Span* new_descriptor(std::size_t size = Span::descriptor_size_for(0));
  void drop_descriptor(Span& span);
  void prefault_descriptors(std::size_t bytes) { descriptors_.prefault(bytes); }
  [[nodiscard]] std::size_t descriptor_bytes() const { return descriptors_.footprint(); }

  // Adds a run that is in neither set as kCommitted or kReturned, and joins it with its neighbours. Returns the joined
  // run.
  Span& insert(Span& run, Span::State state);
  // Takes a free run out of its set and out of the page map.
  void unlink(Span& run);
  // Puts a free run into its set and into the page map, without joining it.
  void link(Span& run);
  // Moves the first `size` bytes of a free run to `front`, which is then in no set. The rest stays free.
  void cut_front(Span& run, std::size_t size, Span& front);

  // Returns the free run in `state` that ends where `run` starts, if the two may be joined.
  static Span* neighbour_before(const Span& run, Span::State state);
  // Returns the free run in `state` that starts where `run` ends, if the two may be joined.
  static Span* neighbour_after(const Span& run, Span::State state);

  // Moves the first `size` bytes of a run that is in no set to `front`.
  static void split_front(Span& run, std::size_t size, Span& front);
  // Moves the last `size` bytes of a run that is in no set to `back`.
  static void split_back(Span& run, std::size_t size, Span& back);
  // Joins two neighbouring runs that are in no set, and drops the descriptor of `next`.
  void append(Span& run, Span& next);

 private:
  FreeRuns& set_of(const Span& run) { return run.state == Span::State::kCommitted ? committed : returned; }

  MetadataAllocator descriptors_;
};

}  // namespace spaces::heap
