#pragma once

#include <cstddef>
#include <optional>

#include "region/attach/create.hpp"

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
  static std::optional<AdminHandle> attach(const FoundChunk& chunk, Fault& fault);
  static std::optional<AdminHandle> attach_file(const char* path, Fault& fault);

  AdminHandle(AdminHandle&& other) noexcept : mapping_(other.mapping_), attached_(other.attached_) {
    other.attached_ = false;
  }
  AdminHandle& operator=(AdminHandle&&) = delete;
  ~AdminHandle();

  [[nodiscard]] const Mapping& mapping() const { return mapping_; }
  [[nodiscard]] const Tables& tables() const { return mapping_.tables; }
  [[nodiscard]] shm::SegmentId segment() const { return mapping_.backing.segment(); }

  // For a process that stays attached, so that others can leave its mapping out when they count the chunk's users.
  void register_as_daemon() const { tables().header().daemon.store(shm::this_process()); }

  // These two never wait, and return the value before.
  std::size_t set_ceiling(std::size_t ceiling) const { return tables().header().ceiling.exchange(ceiling); }
  std::size_t set_floor(std::size_t floor) const { return tables().header().floor.exchange(floor); }

  // Repairs after a death, and frees dead clients' leased blocks. Returns how many.
  std::size_t reap() const;
  // Each returns by how many bytes the footprint changed.
  std::size_t shrink() const;
  std::size_t prefault(std::size_t footprint) const;
  // Makes resident the pages that the footprint counts already, such as those of blocks that nobody has written yet.
  // On failure, returns false and sets errno.
  [[nodiscard]] bool populate_counted_pages() const;

  // Fails while clients are attached.
  bool remove(Fault& fault) const;

 private:
  explicit AdminHandle(const Mapping& mapping) : mapping_(mapping) {}

  Mapping mapping_;
  bool attached_ = true;
};

}  // namespace spaces::region
