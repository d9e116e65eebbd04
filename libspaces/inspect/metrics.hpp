#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "inspect/block_stats.hpp"

// The Prometheus text format.
namespace spaces::inspect {

inline constexpr std::string_view kMetricsContentType = "text/plain; version=0.0.4; charset=utf-8";

struct Metric {
  std::string_view name;  // a counter's ends in _total, and a gauge's does not
  std::string_view help;
};

// Names and values. A value may be any bytes.
using Labels = std::vector<std::pair<std::string_view, std::string>>;

// `chunk` and `key`.
Labels chunk_labels(std::string_view title, shm::Key key);

// Takes samples in any order, and groups them by metric as the format demands.
class MetricsText {
 public:
  void add(const Metric& metric, const Labels& labels, std::uint64_t value);
  void add_real(const Metric& metric, const Labels& labels, double value);
  // All that is known of a chunk, under its chunk_labels.
  void add(const ChunkReport& chunk);
  // The one sample of a chunk whose figures cannot be trusted.
  void add_unreadable(const Labels& labels);

  [[nodiscard]] std::string text() const;

 private:
  struct Family {
    std::string name;
    std::string text;
  };

  void add_sample(const Metric& metric, const Labels& labels, std::string_view value);

  std::vector<Family> families_;
};

}  // namespace spaces::inspect
