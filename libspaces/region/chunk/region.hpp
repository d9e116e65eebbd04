#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "base/chunk.hpp"
#include "region/blocks/block_ref.hpp"
#include "region/blocks/quota.hpp"
#include "region/blocks/thread_cache.hpp"
#include "region/chunk/region_view.hpp"
#include "region/clients/attachments.hpp"
#include "region/clients/clients.hpp"
#include "region/clients/recovery.hpp"
#include "region/pages/guard.hpp"
#include "region/pages/roots.hpp"

namespace spaces::region {

// A shared, file or area chunk, as a client process sees it. ThreadCache has the fast paths, and this class has the
// slow ones. A subclass knows where the memory comes from, and how to let go of it.
class Region : public RegionView {
 public:
  // Returns null if the chunk belongs to another engine.
  static Region* from(Chunk& chunk) {
    return chunk.engine() == Engine::kRegion ? static_cast<Region*>(&chunk) : nullptr;
  }

  std::byte* allocate(const Request& request, Fault& fault) override;
  Block free(std::byte* pointer, BlockKind kind) override;
  bool free_after_move(const Block& block) override;
  std::optional<std::size_t> resize_in_place(const Block& block, const Request& request) override;
  bool check(Fault& fault) override;
  bool change(Setting setting, std::size_t value, Fault& fault) override;
  std::size_t preallocate(std::size_t bytes, BlockKind kind, Fault& fault) override;
  bool reset(Fault& fault) override;
  std::size_t shrink() override;
  LockResult lock() override;
  bool unlock() override;
  [[nodiscard]] unsigned lock_depth() const override;

  // Lets a forked child enter the region that it inherited. Every call passes here first. It fails for a child in
  // another PID namespace if the chunk cannot be upgraded for it.
  bool admit_this_process(Fault& fault) { return membership_.has_entered() || enter_as_child(fault); }
  // Waits until no other thread holds the chunk's lock, as most calls do before they start. Fails with TIMEOUT.
  bool wait_until_unlocked(Fault& fault) const {
    return (header().status.load() & kChunkLocked) == 0 || wait_for_unlock(fault);
  }
  // Takes the chunk's lock. If the time runs out, it sets this thread's last error.
  LockResult lock_for(std::optional<shm::Duration> timeout);

  // Starts or ends this process's lease on a live block.
  bool set_lease(const Block& block, bool leased, Fault& fault);
  std::optional<std::size_t> reap(Fault& fault);
  // Returns the previous quota.
  std::optional<std::size_t> set_quota(std::size_t bytes, Fault& fault);

  // Makes the next spaces_chunk_lock report a recovery, if this thread holds the lock.
  void mark_lock_abandoned();

  Offset root(std::string_view name) override;
  // Returns nothing if the time ran out.
  std::optional<RootChange> set_root(std::string_view name, Offset expected, Offset target, Fault& fault);

  // A forked child that opens the chunk read-only, and has not used the handle that it inherited, is only a reader. Its
  // calls that take a pointer and no handle go to `reader`, which may be null, until it does use that handle.
  void defer_to(Chunk* reader) { reader_.store(membership_.has_entered() ? nullptr : reader); }
  [[nodiscard]] Chunk* chunk_for_pointers() {
    Chunk* const reader = reader_.load();
    return reader != nullptr && !membership_.has_entered() ? reader : this;
  }

  [[nodiscard]] const Backing& backing() const { return mapping_.backing; }
  [[nodiscard]] Backing::Kind kind() const { return mapping_.backing.kind(); }

 protected:
  explicit Region(const Mapping& mapping);
  ~Region() = default;

  [[nodiscard]] const Mapping& mapping() const { return mapping_; }

  // Adds the region to this process's tables of handles and addresses. The caller holds LockName::kAttachments.
  bool enter_process(Fault& fault);
  // Undoes enter_process. The caller holds LockName::kAttachments.
  void leave_process();
  // Unregisters the region, unmaps what it mapped, and deletes this object. The caller holds LockName::kAttachments.
  virtual void dispose() = 0;
  // Disposes of the areas inside a region that is about to go, after releasing this thread's locks on them.
  void dispose_areas_within();
  // Runs before a process that is not yet a client, such as a forked child, first uses the region.
  virtual void prepare_for_new_process() const {}

  // Releases the chunk's lock as often as this thread holds it. Unmapping a held robust mutex would crash the thread at
  // some later lock.
  void unlock_fully();

  // Makes this process a client, unless it is one already. A forked child is not a client until its first call.
  void join(const Guard& guard, const ClientDetails& details);
  [[nodiscard]] std::optional<ClientId> client_if_joined() const;
  ForkedChild& forked_child() { return forked_child_; }
  Membership& membership() { return membership_; }

  // Returns how long one call may wait for other processes.
  [[nodiscard]] std::optional<shm::Duration> timeout() const;
  void set_timeout(shm::Duration timeout) { timeout_.store(timeout); }
  // Describes a wait that ran out, and names the lock's holder.
  void report_timeout(LockKind kind, Fault& fault) const;

 private:
  [[nodiscard]] Region* find_area_within() const;
  bool enter_as_child(Fault& fault);
  bool wait_for_unlock(Fault& fault) const;
  // Returns this process's slot, or kNobody if it has none. It joins if need be, and returns nothing if the wait runs
  // out.
  std::optional<ClientId> client(const Wait& wait);
  // Returns this process's slot, and tries again to get one if it has none. `purpose` begins the error's message.
  std::optional<ClientId> slotted_client(std::string_view purpose, const Wait& wait, Fault& fault);
  std::optional<StateWord> live_word(bool leased, const Wait& wait, Fault& fault);
  // Gives `meter` a value if this process has a quota. Returns false if there is no memory for that.
  bool open_meter(std::optional<QuotaMeter>& meter, Fault& fault);
  ThreadCache* open_cache(const Wait& wait);
  bool try_free(const BlockRef& block);
  void refuse(const Request& request, Refusal refusal, Fault& fault);

  Mapping mapping_;
  Membership membership_;
  Cell<shm::Incarnation> joined_in_;  // stored after the client in Mapping::locker
  ForkedChild forked_child_;
  Recovery recovery_;
  Cell<shm::Duration> timeout_;  // 0: none
  Cell<QuotaLedger*> ledger_;    // null until this process has a quota
  Cell<Chunk*> reader_;
};

}  // namespace spaces::region
