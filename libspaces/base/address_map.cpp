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
  Cell<std::size_t> enclosing;  // the index of the enclosing range, counted from 1; 0 if there is none

  void assign(const Range& other) {
    begin.store(other.begin.load());
    end.store(other.end.load());
    chunk.store(other.chunk.load());
    enclosing.store(other.enclosing.load());
  }
};

// The ranges are sorted by `begin`, and protected by a sequence lock: `version` is odd while a writer is at work. An
// array that is outgrown stays mapped, because a reader may still be in it.
constinit Cell<std::uint64_t> version;
constinit Cell<Range*> ranges;
constinit Cell<std::size_t> count;
constinit std::size_t capacity = 0;

std::span<Range> current() {
  const std::size_t size = count.load();  // read first, since an array that is loaded later is at least this long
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

// Returns the last of the first `place` ranges that reaches past `address`, counted from 1. A torn read cannot make
// this loop.
std::size_t innermost(std::span<Range> all, std::size_t place, std::uintptr_t address) {
  while (place != 0 && all[place - 1].end.load() <= address)
    place = std::min(all[place - 1].enclosing.load(), place - 1);
  return place;
}

void link_enclosing() {
  const std::span<Range> all = current();
  for (std::size_t i = 0; i < all.size(); ++i) all[i].enclosing.store(innermost(all, i, all[i].begin.load()));
}

std::size_t count_beginning_below(std::span<Range> all, std::uintptr_t address) {
  const auto below = [&](const Range& range) { return range.begin.load() < address; };
  return static_cast<std::size_t>(std::partition_point(all.begin(), all.end(), below) - all.begin());
}

template <typename Search>
Chunk* read(Search search) {
  for (;; sched_yield()) {
    const std::uint64_t before = version.load();
    Chunk* const chunk = search(current());
    if (before % 2 == 0 && version.load() == before) return chunk;
  }
}

}  // namespace

bool insert(std::span<const std::byte> range, Chunk& chunk) {
  const ProcessLock lock(LockName::kTables);
  if (count.load() == capacity && !grow()) return false;
  const std::uintptr_t begin = address_bits(range.data());
  version.fetch_add(1);
  Range* place = ranges.load() + count.fetch_add(1);
  for (; place != ranges.load() && place[-1].begin.load() > begin; --place) place->assign(place[-1]);
  place->assign({Cell(begin), Cell(begin + range.size()), Cell(&chunk), {}});
  link_enclosing();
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
  link_enclosing();
  version.fetch_add(1);
}

void replace(const Chunk& chunk, Chunk& successor) {
  const ProcessLock lock(LockName::kTables);
  for (Range& range : current()) {
    if (range.chunk.load() == &chunk) range.chunk.store(&successor);
  }
}

Chunk* find(const std::byte* address) {
  return read([bits = address_bits(address)](std::span<Range> all) {
    const std::size_t place = innermost(all, count_beginning_below(all, bits), bits);
    return place != 0 ? all[place - 1].chunk.load() : nullptr;
  });
}

Chunk* starting_at(const std::byte* address) {
  return read([bits = address_bits(address)](std::span<Range> all) {
    const std::size_t place = count_beginning_below(all, bits + 1);
    return place != 0 && all[place - 1].begin.load() == bits ? all[place - 1].chunk.load() : nullptr;
  });
}

Chunk* find_within(std::span<const std::byte> range, const Chunk& except) {
  const std::uintptr_t begin = address_bits(range.data());
  const std::uintptr_t end = begin + range.size();
  return read([&](std::span<Range> all) -> Chunk* {
    for (const Range& other : all.first(count_beginning_below(all, end))) {
      const bool is_around = other.begin.load() < begin && other.end.load() >= end;
      if (other.end.load() > begin && !is_around && other.chunk.load() != &except) return other.chunk.load();
    }
    return nullptr;
  });
}

}  // namespace spaces::base::address_map
