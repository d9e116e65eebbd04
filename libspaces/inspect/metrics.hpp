#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "inspect/block_stats.hpp"

// Writes metrics in the Prometheus text format.
namespace spaces::inspect {

inline constexpr std::string_view kMetricsContentType = "text/plain; version=0.0.4; charset=utf-8";

struct Metric {
  std::string_view name;  // ends in _total for a counter, and not for a gauge
  std::string_view help;
};

// The names and values of a sample's labels. A value may be any bytes.
using Labels = std::vector<std::pair<std::string_view, std::string>>;

// Returns the labels `chunk` and `key`, which identify a chunk.
Labels chunk_labels(std::string_view title, shm::Key key);

// Takes samples in any order, and groups them by metric as the format demands.
class MetricsText {
 public:
  void add(const Metric& metric, const Labels& labels, std::uint64_t value);
  void add_real(const Metric& metric, const Labels& labels, double value);
  // Adds every metric of a chunk, labelled by chunk_labels.
  void add(const ChunkReport& chunk);
  // Adds the only sample that is given for a chunk whose figures cannot be trusted.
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
