#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "base/chunk.hpp"
#include "region/pages/backing.hpp"

namespace spaces::region {

// The calls on a region that only look. They take no lock and write nothing, so they serve both a Region and a
// ReadOnlyRegion.
class RegionView : public Chunk {
 public:
  // Returns null if the chunk belongs to another engine.
  static RegionView* from(Chunk& chunk) {
    const bool is_region = chunk.engine() == Engine::kRegion || chunk.engine() == Engine::kReadOnlyRegion;
    return is_region ? static_cast<RegionView*>(&chunk) : nullptr;
  }

  void describe(Text& text) const final { text << description_.view(); }
  Block find(const std::byte* pointer) final;
  std::optional<Block> next_block(const std::byte* previous) final;
  [[nodiscard]] ChunkFlags flags() const override { return {header().identity.flags}; }
  std::size_t footprint() final;
  SpacesChunkStats stats() final;
  bool check(Fault& fault) override;
  [[nodiscard]] std::size_t setting(Setting setting) const final;
  [[nodiscard]] SpacesBlockType live_types() const final;

  virtual Offset root(std::string_view name);
  // Counts one more attach, for one more destroy. Returns false for an area, which cannot be attached.
  virtual bool attach_again() = 0;

  [[nodiscard]] const Tables& tables() const { return tables_; }

 protected:
  RegionView(Engine engine, const Tables& tables, Backing::Kind kind);
  ~RegionView() = default;

  [[nodiscard]] Header& header() const { return tables_.header(); }

 private:
  Tables tables_;
  Text description_;  // built once, because a full cache reports a failure for each insertion
};

}  // namespace spaces::region
