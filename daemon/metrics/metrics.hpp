#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "shm/segment.hpp"

// These functions make the metrics page. Each worker writes the part for its chunk, the supervisor writes its own part,
// and the exporter joins them.
namespace spaces::daemon {

// The figures that only the worker knows.
struct WorkerStats {
  bool check_passed;
  bool over_warn_at;
  bool is_blocked;
  bool quota_is_pending;
  std::uint64_t blocks_reaped;
  std::uint64_t bytes_given_back;
};

struct Sample {
  std::string text;
  std::string failure;  // why the chunk's own figures are missing from the text, if they are
};
Sample chunk_metrics(const std::string& name, shm::SegmentId segment, const WorkerStats& stats);

std::string supervisor_metrics(const std::map<std::string, bool>& kept_by_name, bool config_is_current);

// Turns concatenated parts into one page, in which each metric has one heading and its samples are together.
std::string group_by_metric(std::string_view parts);

}  // namespace spaces::daemon
