#pragma once

#include <span>

#include "region/chunk/region.hpp"

namespace spaces::region {

inline constexpr std::size_t kSmallestArea = 8 * kKiB;

// A region in memory that the caller owns, which may be a block of another chunk.
class AreaRegion final : public Region {
 public:
  // Returns null on failure.
  static AreaRegion* create(std::span<std::byte> area, ChunkFlags flags, Fault& fault);

  bool attach_again() override { return false; }
  void destroy() override;

 private:
  explicit AreaRegion(const Mapping& mapping) : Region(mapping) {}

  void prepare_for_new_process() const override;
  void dispose() override;
};

}  // namespace spaces::region
