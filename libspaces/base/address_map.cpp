#include "base/address_map.hpp"

#include <sched.h>

#include <algorithm>

#include "base/process_lock.hpp"
#include "shm/cell.hpp"
#include "shm/memory.hpp"

namespace spaces::base::address_map {
namespace {

using shm::Cell;

struct Range {
  Cell<std::uintptr_t> begin;
  Cell<std::uintptr_t> end;
  Cell<Chunk*> chunk;

  void assign(const Range& other) {
    begin.store(other.begin.load());
    end.store(other.end.load());
    chunk.store(other.chunk.load());
  }
};

// Sorted by `begin`, under a sequence lock: `version` is odd while a writer is at work. An array that is outgrown stays
// mapped, because a reader may still be in it.
constinit Cell<std::uint64_t> version;
constinit Cell<Range*> ranges;
constinit Cell<std::size_t> count;
constinit std::size_t capacity = 0;

std::span<Range> current() {
  const std::size_t size = count.load();  // first: an array loaded later is at least this long
  return {ranges.load(), size};
}

bool grow() {
  const std::size_t wider = std::max<std::size_t>(2 * capacity, shm::kSystemPage / sizeof(Range));
  auto* copy = reinterpret_cast<Range*>(shm::map_private(wider * sizeof(Range)).data());
  if (copy == nullptr) return false;
  for (std::size_t i = 0; i < count.load(); ++i) copy[i].assign(current()[i]);
  ranges.store(copy);
  capacity = wider;
  return true;
}

Chunk* search(std::uintptr_t address) {
  const std::span<Range> all = current();
  const auto after =
      std::partition_point(all.begin(), all.end(), [&](const Range& range) { return range.begin.load() <= address; });
  return after != all.begin() && address < after[-1].end.load() ? after[-1].chunk.load() : nullptr;
}

}  // namespace

bool insert(std::span<const std::byte> range, Chunk& chunk) {
  const ProcessLock lock(LockName::kTables);
  if (count.load() == capacity && !grow()) return false;
  const std::uintptr_t begin = address_bits(range.data());
  version.fetch_add(1);
  Range* place = ranges.load() + count.fetch_add(1);
  for (; place != ranges.load() && place[-1].begin.load() > begin; --place) place->assign(place[-1]);
  place->assign({Cell(begin), Cell(begin + range.size()), Cell(&chunk)});
  version.fetch_add(1);
  return true;
}

void erase(const Chunk& chunk) {
  const ProcessLock lock(LockName::kTables);
  version.fetch_add(1);
  std::size_t kept = 0;
  for (const Range& range : current()) {
    if (range.chunk.load() != &chunk) ranges.load()[kept++].assign(range);
  }
  count.store(kept);
  version.fetch_add(1);
}

Chunk* find(const std::byte* address) {
  for (;; sched_yield()) {
    const std::uint64_t before = version.load();
    Chunk* const chunk = search(address_bits(address));
    if (before % 2 == 0 && version.load() == before) return chunk;
  }
}

}  // namespace spaces::base::address_map
