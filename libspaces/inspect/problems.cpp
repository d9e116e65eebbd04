#include "inspect/problems.hpp"

#include "inspect/error.hpp"
#include "region/chunk/check.hpp"

namespace spaces::inspect {

std::vector<Problem> find_problems(const region::Tables& tables, std::size_t most) {
  struct Collector final : region::ProblemSink {
    std::size_t most = 0;
    std::vector<Problem> found;

    bool take(const region::Problem& problem) override {
      found.push_back({problem.offset, problem.what.c_str()});
      return found.size() < most;
    }
  } collector;

  collector.most = most;
  region::check_tables(tables, collector);
  return std::move(collector.found);
}

std::vector<Problem> find_problems(const ChunkView& view, std::size_t most) {
  try {
    return find_problems(view.walkable_tables(), most);
  } catch (const Error&) {
    return {
        {view.tables().geometry().resident_granules.offset, "the bitmap of resident metadata claims more than exists"}};
  }
}

bool header_is_damaged(const region::Tables& tables) {
  const region::Header& header = tables.header();
  const region::Geometry& geometry = tables.geometry();
  return !header.mutex.well_formed() || !header.lock_mutex.well_formed() ||
         header.clients_used.load() > geometry.client_count || header.slab_pages.load() > geometry.page_count ||
         header.resident_pages.load() > geometry.page_count ||
         header.resident_granules.load() > geometry.size >> geometry.granule_shift;
}

}  // namespace spaces::inspect
