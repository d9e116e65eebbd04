#pragma once

#include "region/attach/readable_chunk.hpp"
#include "region/chunk/region.hpp"

namespace spaces::region {

// A shared or file chunk that was opened with SPACES_CHUNK_READ_ONLY. Its process is not a client, and the chunk
// records nothing of it, so a fork, a kill or another PID namespace needs no care.
//
// A process may also have the chunk open for writing. If both handles need the chunk's own address, they share the
// writer's mapping, and the address map names the writer. When the writer goes, the reader keeps the mapping.
class ReadOnlyRegion final : public RegionView {
 public:
  // Opens a chunk by name, or by path if `flags` has SPACES_CHUNK_FILE_MAPPING. It waits up to `timeout` for the chunk
  // to appear. Returns null on failure.
  static ReadOnlyRegion* open(const char* name, ChunkFlags flags, shm::Duration timeout, Fault& fault);

  // The caller of the next four holds LockName::kAttachments.

  // Returns this process's reader of a segment or file, if there is one that lies where `where` allows.
  static ReadOnlyRegion* of(const Backing& backing, Where where);
  // Returns the reader that lies in the range of a writer's mapping, or null.
  static ReadOnlyRegion* within(const Mapping& mapping);
  // Gives this reader's place in the address map to a writer that now has its range.
  void share_mapping_of(Region& writer);
  // Takes that place back from a writer that is about to go.
  void stop_sharing();

  [[nodiscard]] ChunkFlags flags() const override { return {RegionView::flags().bits | SPACES_CHUNK_READ_ONLY}; }
  [[nodiscard]] unsigned lock_depth() const override { return 0; }
  bool attach_again() override;
  void destroy() override;

  // Says in the fault that the chunk is open read-only. The entry points refuse each call that would write with it,
  // before they reach any of the functions below.
  void refuse_write(Fault& fault) const;

  std::byte* allocate(const Request& /*request*/, Fault& fault) override { return refuse(fault, nullptr); }
  Block free(std::byte* /*pointer*/, BlockKind /*kind*/) override { return {}; }
  std::optional<std::size_t> resize_in_place(const Block& /*block*/, const Request& /*request*/) override { return {}; }
  bool change(Setting /*setting*/, std::size_t /*value*/, Fault& fault) override { return refuse(fault, false); }
  std::size_t preallocate(std::size_t /*bytes*/, BlockKind /*kind*/, Fault& fault) override {
    return refuse(fault, 0U);
  }
  bool reset(Fault& fault) override { return refuse(fault, false); }
  std::size_t shrink() override { return 0; }
  LockResult lock() override { return LockResult::kTimedOut; }
  bool unlock() override { return false; }

 private:
  ReadOnlyRegion(const Tables& tables, const Backing& backing)
      : RegionView(Engine::kReadOnlyRegion, tables, backing.kind()), backing_(backing) {}

  static ReadOnlyRegion* map_or_share(const ReadableChunk& chunk, Where where, Fault& fault);
  bool enter_process(Region* writer);

  template <typename Result>
  Result refuse(Fault& fault, Result result) const {
    refuse_write(fault);
    return result;
  }

  Backing backing_;

  // LockName::kAttachments guards all four.
  static constinit inline ReadOnlyRegion* opened_ = nullptr;
  ReadOnlyRegion* next_ = nullptr;
  Region* writer_ = nullptr;  // null unless the mapping is a writer's
  std::size_t attaches_ = 1;
};

}  // namespace spaces::region
