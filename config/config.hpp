#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "region/attach/create.hpp"

namespace spaces::config {

// An error in the config. Its message gives the place and the cause: `spacesd.toml:7: chunk.orders.size: ...`.
struct ConfigError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The level of use above which the daemon warns about a chunk.
struct Threshold {
  double share = 0.9;     // a share of the ceiling, or of the size if there is no ceiling
  std::size_t bytes = 0;  // used instead of the share, if it is not 0

  bool operator==(const Threshold&) const = default;
};

// The settings of one chunk. If an optional setting is absent, a new chunk gets the default and an adopted one keeps
// what it has.
struct ChunkConfig {
  std::string name{};
  std::size_t size = 0;                  // 0 means that it follows from the ceiling
  std::optional<std::size_t> ceiling{};  // 0 means no ceiling
  std::optional<std::size_t> quota{};    // 0 means no quota
  std::optional<shm::Key> key{};
  std::optional<std::string> owner{};  // defaults to the user that the daemon runs as
  std::optional<std::string> group{};
  std::optional<mode_t> mode{};
  Threshold warn_at{};
  bool prefault = false;
  bool lock_memory = false;
  bool huge_pages = false;

  [[nodiscard]] shm::Key key_or_default() const { return key.value_or(shm::key_for_name(name)); }
  // Returns the size that the chunk gets if it is created now.
  [[nodiscard]] std::size_t size_when_new() const {
    return size != 0 ? region::shared_size(size, pages()) : region::size_for_ceiling(ceiling.value_or(0), pages());
  }
  [[nodiscard]] shm::PageKind pages() const { return huge_pages ? shm::PageKind::kHuge : shm::PageKind::kNormal; }
  bool operator==(const ChunkConfig&) const = default;
};

struct Endpoint {
  std::string host;
  std::uint16_t port = 0;  // 0 means any free port

  [[nodiscard]] std::string text() const {
    return (host.find(':') == std::string::npos ? host : "[" + host + "]") + ":" + std::to_string(port);
  }
  bool operator==(const Endpoint&) const = default;
};

struct Config {
  shm::Duration interval = std::chrono::seconds(1);
  std::optional<Endpoint> metrics;
  std::vector<ChunkConfig> chunks;  // sorted by name

  // Returns how many descriptors the daemon's supervisor needs. Each chunk has an instance lock and a channel. The rest
  // are the standard streams, the signals, the exporter's channel, and three to spare.
  [[nodiscard]] std::size_t descriptors_needed() const { return 2 * chunks.size() + 8; }
};

}  // namespace spaces::config
