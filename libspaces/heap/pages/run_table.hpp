#pragma once

#include <cstddef>

#include "heap/pages/free_runs.hpp"
#include "heap/pages/metadata_allocator.hpp"
#include "heap/pages/span.hpp"

namespace spaces::heap {

// The page pool's books: descriptors, and free runs that are cut and joined. It decides nothing and takes no lock.
//
// No two free runs of one state are neighbours that may be joined.
class RunTable {
 public:
  FreeRuns committed;
  FreeRuns returned;

  // Null if there is no memory.
  Span* new_descriptor(std::size_t size = Span::descriptor_size_for(0));
  void drop_descriptor(Span& span);
  void prefault_descriptors(std::size_t bytes) { descriptors_.prefault(bytes); }
  [[nodiscard]] std::size_t descriptor_bytes() const { return descriptors_.footprint(); }

  // Enters a run that is in neither set as kCommitted or kReturned. Returns the run that it became part of.
  Span& insert(Span& run, Span::State state);
  // Takes a free run out of its set and out of the page map, and puts it back.
  void unlink(Span& run);
  void link(Span& run);
  // Describes the first `size` bytes of a free run by `front`, which is then in no set. The rest stays free.
  void cut_front(Span& run, std::size_t size, Span& front);

  // The free run in `state` that touches `run`, if the two may be joined.
  static Span* neighbour_before(const Span& run, Span::State state);
  static Span* neighbour_after(const Span& run, Span::State state);

  // Each is for runs that are in no set. `front` and `back` take over a part of `run`, which keeps the rest.
  static void split_front(Span& run, std::size_t size, Span& front);
  static void split_back(Span& run, std::size_t size, Span& back);
  void append(Span& run, Span& next);

 private:
  FreeRuns& set_of(const Span& run) { return run.state == Span::State::kCommitted ? committed : returned; }

  MetadataAllocator descriptors_;
};

}  // namespace spaces::heap
