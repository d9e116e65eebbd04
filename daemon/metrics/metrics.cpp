#include "daemon/metrics/metrics.hpp"

#include <algorithm>

#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/metrics.hpp"

namespace spaces::daemon {

Sample chunk_metrics(const std::string& name, shm::SegmentId segment, const WorkerStats& stats) {
  inspect::MetricsText text;
  std::string failure;
  try {
    if (stats.check_passed) {
      inspect::ChunkReport report = report_on(inspect::open_chunk(segment), inspect::Depth::kBlockStats);
      // The config's name replaces the header's, so that no chunk can pose as another.
      report.summary.name = name;
      text.add(report);
    } else if (const std::optional<shm::SegmentStatus> status = shm::segment_status(segment)) {
      text.add_unreadable(inspect::chunk_labels(name, status->key));
    }
  } catch (const inspect::Error& error) {
    // Other errors mean that the chunk is damaged or removed, which the worker reports separately.
    if (error.code() == SPACES_ERR_OUT_OF_MEMORY || error.code() == SPACES_ERR_SYSTEM) failure = error.what();
  }
  const auto add = [&](std::string_view metric, std::uint64_t value, std::string_view help) {
    text.add({metric, help}, {{"chunk", name}}, value);
  };
  add("spacesd_chunk_check_passed", stats.check_passed, "0 if the chunk failed its last check.");
  add("spacesd_chunk_over_warn_at", stats.over_warn_at, "1 while the chunk's use is over warn_at.");
  add("spacesd_chunk_held_up", stats.is_blocked, "1 while a process has held the mutex or the lock for too long.");
  add("spacesd_chunk_quota_pending", stats.quota_is_pending, "1 while the config's quota is not in force.");
  add("spacesd_chunk_reaped_blocks_total", stats.blocks_reaped, "Leased blocks of dead clients that spacesd freed.");
  add("spacesd_chunk_given_back_bytes_total", stats.bytes_given_back, "Idle memory that spacesd gave back.");
  return {text.text(), failure};
}

std::string supervisor_metrics(const std::map<std::string, bool>& kept_by_name, bool config_is_current) {
  inspect::MetricsText text;
  text.add({"spacesd_build_info", "Always 1."}, {{"version", SPACESD_VERSION}}, 1);
  text.add({"spacesd_config_last_reload_successful", "0 if the last reload was refused."}, {}, config_is_current);
  for (const auto& [name, kept] : kept_by_name) {
    text.add({"spacesd_chunk_kept", "0 if a chunk of the config could not be created or adopted."}, {{"chunk", name}},
             kept);
  }
  return text.text();
}

std::string group_by_metric(std::string_view parts) {
  struct Family {
    std::string heading;
    std::string samples;
  };
  std::map<std::string_view, Family> families;
  Family* family = nullptr;
  while (!parts.empty()) {
    const std::string_view line = parts.substr(0, std::min(parts.find('\n'), parts.size() - 1) + 1);
    parts.remove_prefix(line.size());
    if (line.starts_with("# HELP ")) (family = &families[line])->heading.clear();
    if (family != nullptr) (line.starts_with('#') ? family->heading : family->samples) += line;
  }
  std::string page;
  for (const auto& [help, each] : families) page.append(each.heading).append(each.samples);
  return page;
}

}  // namespace spaces::daemon
