#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "inspect/census.hpp"

// The Prometheus text format.
namespace spaces::inspect {

inline constexpr std::string_view kMetricsContentType = "text/plain; version=0.0.4; charset=utf-8";

struct Metric {
  std::string_view name;  // a counter's ends in _total, and a gauge's does not
  std::string_view help;
};

// Names and values. A value may be any bytes.
using Labels = std::vector<std::pair<std::string_view, std::string>>;

// The numbers that a chunk's metrics are made of, in a form that can pass through a pipe.
struct ChunkFigures {
  struct Blocks {
    Tally live;
    Tally leased;
    std::size_t largest_free_run = 0;
    double fragmentation = 0;
  };

  static ChunkFigures of(const ChunkReport& chunk);

  bool readable = false;  // if not, the rest is unset
  bool abandoned = false;
  std::size_t size = 0;
  std::optional<std::size_t> ceiling;
  std::size_t footprint = 0;
  std::size_t idle_bytes = 0;
  std::optional<std::size_t> resident;
  std::size_t clients = 0;
  std::size_t dead_clients = 0;
  std::uint64_t repairs = 0;
  std::uint64_t ceiling_refusals = 0;
  std::uint64_t full_refusals = 0;
  std::uint64_t lock_held_seconds = 0;
  std::optional<Blocks> blocks;  // from a census
};
static_assert(std::is_trivially_copyable_v<ChunkFigures>);

// `chunk` and `key`.
Labels chunk_labels(std::string_view title, shm::Key key);

// Takes samples in any order, and groups them by metric as the format demands.
class MetricsText {
 public:
  void add(const Metric& metric, const Labels& labels, std::uint64_t value);
  void add_real(const Metric& metric, const Labels& labels, double value);
  void add(const Labels& labels, const ChunkFigures& chunk);
  // Its figures, and its live bytes by process name.
  void add(const ChunkReport& chunk);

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
