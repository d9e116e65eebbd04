#pragma once

#include <array>
#include <functional>
#include <list>
#include <string>
#include <vector>

#include "region/format/tables.hpp"
#include "spaces.h"
#include "support/stamp.hpp"
#include "tracee.hpp"

namespace spaces::test {

// Block sizes for a chunk of 1 MiB, whose pages are 4 KiB.
inline constexpr std::size_t kSmall = 128;
inline constexpr std::size_t kHinted = 640;  // the class in which the survivor holds hints
inline constexpr std::size_t kSeveralPages = 10 * base::kKiB;
inline constexpr std::size_t kHuge = 40 * base::kKiB;

// What the victims record for the survivor to verify, in memory that outlives them. Any other block of theirs must be
// gone after a reap.
struct Expectations {
  std::array<StampedBlock, 8> published;  // these blocks must stay
  std::size_t published_count = 0;
  StampedBlock in_doubt;             // this block may stay or go; if it stays, it must be untouched
  bool root_decides = false;         // in_doubt stays if, and only if, kRootName names it
  std::size_t may_leak = 0;          // blocks that are published before their address can be written down
  bool may_hold_lock = false;        // set before spaces_chunk_lock is called
  volatile bool holds_lock = false;  // set after it returns, and cleared before the unlock
  std::uint64_t last_seed = 0;       // shared, so that no two blocks get the same stamp
};

inline constexpr const char* kRootName = "index";

// One chunk for one kill. The process that makes it is the survivor, and victims inherit a copy.
class Fixture {
 public:
  Fixture(std::string name, Expectations& expected, ChildNamespace victims);
  Fixture(const Fixture&) = delete;
  Fixture& operator=(const Fixture&) = delete;
  ~Fixture();

  // Opens or creates the chunk, and detaches from it.
  void attach(unsigned flags = 0);
  void detach();

  [[nodiscard]] const char* name() const { return name_.c_str(); }
  [[nodiscard]] SpacesChunk chunk() const { return chunk_; }
  [[nodiscard]] const region::Tables& tables() const;
  [[nodiscard]] Expectations& expected() const { return expected_; }
  [[nodiscard]] ChildNamespace victims() const { return victims_; }

  // Starts a process in the way that victims are started. It runs `body`, and then is idle until the chunk is removed.
  void add_bystander(const std::function<void()>& body);

  // Allocates and stamps a block. It retires no slab, so that what was staged stays.
  StampedBlock allocate(std::size_t size, unsigned flags);
  // `keep` allocates a block of the survivor's. `leave_block` allocates one in a victim, and records that it must stay.
  void keep(std::size_t size);
  void leave_block(std::size_t size);

  // Throws unless every promise holds, now that the victims are dead. Calls `after_repair` on the way.
  void verify(const std::function<void()>& after_repair);
  // Removes the chunk as its last client would.
  void remove();

  std::byte* subject = nullptr;  // the block that the victim's operation acts on

 private:
  void find_chunk_again();
  void verify_unrepaired() const;
  void verify_lock() const;
  void resolve_in_doubt();
  void verify_live_blocks();
  void take_everything();
  void verify_blocks();

  std::string name_;
  Expectations& expected_;
  ChildNamespace victims_;
  std::list<Tracee> bystanders_;
  SpacesChunk chunk_ = nullptr;
  std::vector<StampedBlock> stamped_;
  std::vector<std::span<std::byte>> unstamped_;
};

}  // namespace spaces::test
