#pragma once

#include <optional>

#include "base/chunk.hpp"
#include "region/attach/directory.hpp"
#include "region/pages/guard.hpp"

namespace spaces::region {

inline constexpr mode_t kDefaultMode = 0600;
// A chunk that is given only a ceiling gets this many times as much address space. Metadata reserves a little over an
// eighth of that, so the pages can hold 16 times the ceiling. A larger factor would give small chunks coarser pages.
inline constexpr std::size_t kSizePerCeiling = 20;

struct SharedSpec {
  ChunkLabel label;  // the name may be empty; the key may not be kPrivate
  std::size_t size = 0;
  std::size_t ceiling = 0;
  ChunkFlags flags;
  shm::Ownership ownership;
  shm::PageKind pages = shm::PageKind::kNormal;
  shm::Address address{};                       // set only for a chunk that is restored
  bool must_be_new = false;                     // the open fails if the chunk exists
  bool must_be_as_large = false;                // the open fails if the chunk is smaller than what was asked for
  bool size_is_derived = false;                 // `size` came from size_for_ceiling
  std::optional<shm::Duration> lock_timeout{};  // how long each of this process's calls may wait for another process
};

// Returns the size of a chunk that is given only a ceiling. Huge pages are all reserved at once, so they get no room to
// grow. The result does not depend on this machine's limits: a chunk that silently got less would fail much later.
std::size_t size_for_ceiling(std::size_t ceiling, shm::PageKind pages);

// Gives a spec that has a ceiling and no size the size for that ceiling. Any other spec is left as it is.
void derive_size(SharedSpec& spec);

// Adds to the message of a failure that a smaller size would avoid, if the caller did not choose the size.
void explain_derived_size(const SharedSpec& spec, Fault& fault);

bool valid_size_and_mode(const SharedSpec& spec, Fault& fault);

// Whether an open with this spec may attach an existing chunk of `size` bytes. Fails with INCOMPATIBLE.
bool is_large_enough(const SharedSpec& spec, const ChunkLabel& label, std::size_t size, Fault& fault);
void describe_smaller_chunk(Text& text, const ChunkLabel& label, std::size_t size, std::size_t wanted);

// Returns the size that a chunk gets when `size` is asked for.
std::size_t shared_size(std::size_t size, shm::PageKind pages);

// Makes an empty region in a new segment, mapped here at an address that no other chunk has. Others cannot attach it
// until finish_creating. Fails with EXISTS if the key is taken, unless by a segment whose creator died.
std::optional<Mapping> begin_creating(const SharedSpec& spec, Fault& fault);

// Gives the segment its owner and mode, after which others can attach it. On failure the segment is removed, but stays
// mapped.
bool finish_creating(const Mapping& mapping, const SharedSpec& spec, Fault& fault);

// Removes a mapped segment and its semaphores. On failure, returns false and sets errno.
bool remove_chunk(const Mapping& mapping);

}  // namespace spaces::region
