#pragma once

#include <array>
#include <string>
#include <vector>

#include "region/format/tables.hpp"
#include "spaces.h"
#include "support/stamp.hpp"

namespace spaces::test {

// Block sizes for a chunk of 1 MiB, whose pages are 4 KiB.
inline constexpr std::size_t kSmall = 128;
inline constexpr std::size_t kHinted = 640;  // the class in which the survivor holds hints
inline constexpr std::size_t kSeveralPages = 10 * base::kKiB;
inline constexpr std::size_t kHuge = 40 * base::kKiB;

// What victims tell the survivor, in memory that outlives them. Any other block of theirs must be gone after a reap.
struct Testament {
  std::array<StampedBlock, 8> published;  // must stay
  std::size_t published_count = 0;
  StampedBlock in_doubt;             // may stay or go; if it stays, untouched
  bool root_decides = false;         // it stays if, and only if, kRootName names it
  std::size_t may_leak = 0;          // blocks that are published before their address can be written down
  bool may_hold_lock = false;        // from before spaces_chunk_lock
  volatile bool holds_lock = false;  // from after it, until before the unlock
};

inline constexpr const char* kRootName = "index";

// One chunk for one kill. The process that makes it is the survivor, and victims inherit a copy.
class Scene {
 public:
  Scene(std::string name, Testament& testament);
  Scene(const Scene&) = delete;
  Scene& operator=(const Scene&) = delete;
  ~Scene();

  // Opens or creates the chunk, and detaches from it.
  void attach(unsigned flags = 0);
  void detach();

  [[nodiscard]] const char* name() const { return name_.c_str(); }
  [[nodiscard]] SpacesChunk chunk() const { return chunk_; }
  [[nodiscard]] const region::Tables& tables() const;
  [[nodiscard]] Testament& testament() const { return testament_; }

  // Retires no slab, so that what was staged stays.
  StampedBlock allocate(std::size_t size, unsigned flags);
  // A block of the survivor's, and one that a victim leaves for it.
  void keep(std::size_t size);
  void bequeath(std::size_t size);

  // Throws unless every promise holds, now that the victims are dead. Leaves the chunk full.
  void verify();

  std::byte* subject = nullptr;  // of the victim's operation

 private:
  void find_chunk_again();
  void verify_unrepaired() const;
  void verify_lock() const;
  void settle_doubt();
  void adopt_leaks();
  void take_everything();
  void verify_blocks();

  std::string name_;
  Testament& testament_;
  SpacesChunk chunk_ = nullptr;
  std::vector<StampedBlock> stamped_;
  std::vector<std::span<std::byte>> unstamped_;
  std::uint64_t next_seed_ = 0;
};

}  // namespace spaces::test
