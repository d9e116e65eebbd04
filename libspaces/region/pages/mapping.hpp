#pragma once

#include "region/format/tables.hpp"
#include "region/pages/backing.hpp"
#include "region/pages/markers.hpp"

namespace spaces::region {

// A region that is mapped for writing, and what this process remembers for its locks.
struct Mapping {
  Mapping(const Tables& its_tables, const Backing& its_backing) : tables(its_tables), backing(its_backing) {}
  Mapping(const Mapping& other) : tables(other.tables), backing(other.backing), locker(other.locker.load()) {}
  Mapping& operator=(const Mapping&) = delete;

  [[nodiscard]] Markers markers() const { return {tables, backing}; }

  Tables tables;
  Backing backing;
  mutable Cell<Locker> locker;
  mutable Cell<std::uint64_t> stuck_before;  // one more than the work sequence at which a brief wait last ran out
};

}  // namespace spaces::region
