#pragma once

#include <span>

#include "region/region.hpp"

namespace spaces::region {

inline constexpr std::size_t kSmallestArea = 8 * kKiB;

// A region in memory that the caller owns, which may be a block of another chunk.
class AreaRegion final : public Region {
 public:
  // Null on failure.
  static AreaRegion* create(std::span<std::byte> area, ChunkFlags flags, Fault& fault);

  // Drops the areas that were never destroyed and whose memory `region` is about to take or to give up. Their handles
  // become invalid, and their memory is not touched. The caller holds LockName::kAttachments.
  static void forget_those_within(const Region& region);

  // The same for a region that is still mapped, and is about to go: this thread first lets go of those areas' locks.
  static void unlock_and_forget_those_within(const Region& region);

  // In a forked child's copy of the area, nobody would ever release a lock that the parent held.
  void drop_lock_of_parent() const;

  void destroy() override;

 private:
  explicit AreaRegion(const Mapping& mapping) : Region(mapping) {}

  static AreaRegion* find_within(const Region& region);
  void forget();
};

}  // namespace spaces::region
