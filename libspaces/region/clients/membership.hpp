#pragma once

#include "base/fault.hpp"
#include "region/pages/guard.hpp"

namespace spaces::region {

// What a process does to be allowed to write to a region, and the markers that it holds while it does. Each process
// enters for itself, so a forked child enters again. Any thread may call any member.
class Membership {
 public:
  // What a process of a second namespace does with a chunk in format 1 that others have mapped.
  enum class IfForeign : std::uint8_t {
    kUpgrade,
    // Fails with INCOMPATIBLE unless a writer is known to be attached. The others may be about to unmap the chunk,
    // which can then be taken over with no upgrade.
    kUpgradeIfInUse,
  };

  Membership() = default;
  // Moving is for a handle that no other thread uses yet.
  Membership(Membership&& other) noexcept;
  Membership& operator=(Membership&&) = delete;

  // Enters a region that this process has just made.
  void enter_as_creator(const Mapping& mapping);
  // Gives this process its namespace's mutexes, so that it may take the region's locks. It takes the chunk over or
  // upgrades it if need be. It does nothing if this process has entered already.
  bool enter(const Mapping& mapping, IfForeign if_foreign, const Wait& wait, Fault& fault);
  [[nodiscard]] bool has_entered() const { return entered_in_.load() == shm::this_incarnation(); }

  // Accounts for this process's mapping, so that an upgrade does not take it for an old program's. A forked child that
  // is listed in the header is accounted for already, and calls this when it has left the list.
  void count_as_writer(const Mapping& mapping);
  // Tells others that this process's mapping does not keep the chunk alive.
  void count_as_daemon(const Mapping& mapping);
  // Raises the marker of a client, or of one without a slot.
  MarkerEpoch raise_client_marker(const Guard& guard, ClientId client);
  void lower_client_marker();

  // Returns whether the semaphores have been replaced since this process raised its markers. It makes no system call.
  [[nodiscard]] bool is_outdated(const Mapping& mapping) const;
  // Makes the semaphores anew if they were removed, and raises this process's markers in them.
  void renew(const Mapping& mapping);

  // Lowers every marker. Call it before the region is unmapped.
  void leave();

 private:
  enum class Step : std::uint8_t { kEntered, kMustUpgrade, kTableIsFull, kRefused };

  Step try_to_enter(const Mapping& mapping, IfForeign if_foreign);
  Step enter_upgraded(const Mapping& mapping, WriterNamespace writers, shm::Namespaces own);
  void finish_entering(const Mapping& mapping, NamespaceIndex index);

  // LockName::kNamespaces guards the markers.
  RaisedMarker writer_;
  RaisedMarker daemon_;
  RaisedMarker namespace_;
  RaisedMarker client_;
  Cell<shm::Incarnation> entered_in_;
  Cell<MarkerEpoch> renewed_in_;
};

}  // namespace spaces::region
