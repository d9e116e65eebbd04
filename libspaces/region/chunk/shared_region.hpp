#pragma once

#include "region/attach/create.hpp"
#include "region/chunk/region.hpp"
#include "shm/clock.hpp"

namespace spaces::region {

// A region in a System V segment or a file. A process maps each one once, and counts its attaches. The functions that
// return a region return null on failure.
class SharedRegion final : public Region {
 public:
  static SharedRegion* create(const SharedSpec& spec, Fault& fault);
  static SharedRegion* attach(const FoundChunk& chunk, const SharedSpec& spec, Fault& fault);

  // Opens a chunk by name, or by key if the label has no name. If it is missing, this creates it when the size is not
  // 0, and otherwise waits up to `timeout` for it to appear.
  static SharedRegion* open(const SharedSpec& spec, shm::Duration timeout, Fault& fault);

  static SharedRegion* open_file(const char* path, const SharedSpec& spec, shm::Duration timeout, Fault& fault);

  bool attach_again() override;
  void destroy() override;

 private:
  explicit SharedRegion(const Mapping& mapping) : Region(mapping) {}

  // An attach has two steps. The first counts it, under LockName::kAttachments, and waits for no other process. The
  // second makes this process a client, which may wait for a stopped one and so holds no lock that a fork needs.
  static SharedRegion* map_or_share(const FoundChunk& chunk, ChunkFlags flags, Fault& fault);
  static SharedRegion* map_or_share_file(const char* path, const SharedSpec& spec, Fault& fault);
  static SharedRegion* join_or_release(SharedRegion* region, const SharedSpec& spec, const ChunkLabel& label,
                                       Membership::IfForeign if_foreign, Fault& fault);

  template <typename Matches>
  static SharedRegion* find_attached(const ProcessLock& lock, Matches matches);
  static SharedRegion* adopt(const Mapping& mapping, Fault& fault);
  static SharedRegion* adopt_or_replace_reader(const Mapping& mapping, ChunkFlags flags, Fault& fault);
  SharedRegion* share(ChunkFlags flags, Fault& fault);
  bool join_unless_removed(const ChunkLabel& label, const Wait& wait, Fault& fault);

  // A detach has the same two steps. release returns true for the last attach, whose caller must then close the region.
  bool release();
  void close(bool was_usable);
  void wait_for_fresh_children() const;
  void withdraw_and_remove_if_last();
  void dispose() override;

  [[nodiscard]] bool is_open_segment() const { return attaches_ != 0 && kind() == Backing::Kind::kSegment; }
  static void before_fork();
  static void after_fork_in_child(bool in_forking_thread);

  Cell<shm::Duration> forked_at_;  // when this process last forked

  // LockName::kAttachments guards all four.
  static constinit inline SharedRegion* attached_ = nullptr;
  SharedRegion* next_ = nullptr;
  std::size_t attaches_ = 1;  // 0 while it is being closed
  shm::Incarnation closing_in_ = shm::Incarnation::kNone;
};

}  // namespace spaces::region
