#include "inspect/problems.hpp"

#include "inspect/error.hpp"
#include "region/audit.hpp"

namespace spaces::inspect {

std::vector<Problem> find_problems(const ChunkView& view, std::size_t most) {
  struct Collector final : region::ProblemSink {
    std::size_t most = 0;
    std::vector<Problem> found;

    bool take(const region::Problem& problem) override {
      found.push_back({problem.offset, problem.what.c_str()});
      return found.size() < most;
    }
  } collector;

  collector.most = most;
  try {
    region::audit(view.walkable_tables(), collector);
  } catch (const Error&) {
    return {
        {view.tables().geometry().resident_granules.offset, "the bitmap of resident metadata claims more than exists"}};
  }
  return std::move(collector.found);
}

}  // namespace spaces::inspect
