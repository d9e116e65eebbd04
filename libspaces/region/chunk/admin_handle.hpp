#pragma once

#include <cstddef>
#include <optional>
#include <utility>

#include "region/attach/create.hpp"
#include "region/clients/departed_blocks.hpp"
#include "region/clients/membership.hpp"

namespace spaces::region {

// Looks after a shared chunk without being its client: it keeps no chunk alive and blocks no removal.
//
// A call that needs the mutex waits for a stopped holder, and a ruined chunk can crash it. A program that must survive
// both makes the call in a child process, which is safe to kill at any moment.
class AdminHandle {
 public:
  static std::optional<AdminHandle> create(const SharedSpec& spec, Fault& fault);
  // For a caller that fills the chunk before anyone can attach, and then calls finish_creating.
  static std::optional<AdminHandle> create_unfinished(const SharedSpec& spec, Fault& fault);
  // Changing a setting takes no lock, so it needs no mutex for this PID namespace, and never upgrades the chunk for
  // one. A handle that was attached for kSettingsOnly may be used only for set_ceiling, set_floor and remove.
  enum class Use : std::uint8_t { kAnything, kSettingsOnly };
  static std::optional<AdminHandle> attach(const FoundChunk& chunk, Fault& fault, Use use = Use::kAnything);
  static std::optional<AdminHandle> attach_file(const char* path, Fault& fault, Use use = Use::kAnything);

  AdminHandle(AdminHandle&& other) noexcept
      : mapping_(other.mapping_),
        membership_(std::move(other.membership_)),
        attached_(std::exchange(other.attached_, false)) {}
  AdminHandle& operator=(AdminHandle&&) = delete;
  ~AdminHandle();

  [[nodiscard]] const Mapping& mapping() const { return mapping_; }
  [[nodiscard]] const Tables& tables() const { return mapping_.tables; }
  [[nodiscard]] shm::SegmentId segment() const { return mapping_.backing.segment(); }

  // For a process that stays attached, so that others can leave its mapping out when they count the chunk's users.
  void register_as_daemon() const { membership_.count_as_daemon(mapping_); }
  // Makes the segment's semaphores anew if somebody has removed them. A process that stays attached calls it now and
  // then.
  void renew_markers() const { membership_.renew(mapping_); }

  // Takes no lock. Returns the previous ceiling.
  std::size_t set_ceiling(std::size_t ceiling) const { return tables().header().ceiling.exchange(ceiling); }
  // Takes no lock. Returns the previous floor.
  std::size_t set_floor(std::size_t floor) const { return tables().header().floor.exchange(floor); }
  // Changes the owner and mode of the segment and its semaphores. On failure, returns false and sets errno.
  [[nodiscard]] bool change_ownership(const shm::Ownership& ownership) const;

  // Repairs after a death, and frees dead clients' leased blocks. Returns how many.
  std::size_t reap() const;
  // Frees the blocks that departed clients left, and gives their pages back. See free_departed_blocks.
  std::optional<std::size_t> free_blocks_of(std::span<const DepartedClient> clients, Fault& fault) const;
  // Gives free memory back, and returns by how many bytes the footprint fell.
  std::size_t shrink() const;
  // Makes free pages resident until the footprint is `footprint`, and returns by how many bytes it rose.
  std::size_t prefault(std::size_t footprint) const;
  // Makes resident the pages that the footprint counts already, such as those of blocks that nobody has written yet.
  // On failure, returns false and sets errno.
  [[nodiscard]] bool populate_counted_pages() const;

  // Fails while clients are attached.
  bool remove(Fault& fault) const;

 private:
  explicit AdminHandle(const Mapping& mapping) : mapping_(mapping) {}

  bool enter(const ChunkLabel& label, Membership::IfForeign if_foreign, Fault& fault) const;

  Mapping mapping_;
  mutable Membership membership_;
  bool attached_ = true;
};

}  // namespace spaces::region
