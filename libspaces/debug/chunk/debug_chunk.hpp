#pragma once

#include "base/chunk.hpp"
#include "base/report.hpp"
#include "debug/heap/slab.hpp"
#include "heap/spans/user_lock.hpp"

namespace spaces::debug {

class BugReport;
class DebugHeap;

// A chunk that checks how it is used. It is made with SPACES_CHUNK_DEBUG, or serves malloc under the option `debug`. It
// delivers its own reports of bugs. Every call holds the debug heap's lock, so a program's data race on the chunk is
// reported and does no harm.
class DebugChunk final : public Chunk {
 public:
  // Returns the chunk as a DebugChunk, or null if it is of another kind.
  static DebugChunk* from(Chunk* chunk) {
    return chunk != nullptr && chunk->engine() == Engine::kDebug ? static_cast<DebugChunk*>(chunk) : nullptr;
  }
  // Makes a debug chunk without calling malloc. On failure, returns null and sets `fault`.
  static DebugChunk* create(ChunkFlags flags, Fault& fault);
  // Returns the chunk that has a live or retired slab at the address, or null. Any address may be passed.
  static DebugChunk* around(const std::byte* address);
  // Whether this process has ever made more than one debug chunk.
  static bool has_made_several() { return created_count_.load() > 1; }

  // Records which API call this thread is in. Reports need its name and caller, which base::Chunk's methods are not
  // given.
  static void set_current_call(const Call& call);
  // Reports call.pointer, at which no live block starts, as a double free, a use after free or an invalid pointer.
  static void report_bad_pointer(const Call& call, bool is_freeing);
  // Checks every guard byte and freed byte of a chunk, or of all chunks if `chunk` is null, and reports each
  // corruption. Returns the last one that it reported, or a Fault with the code SPACES_OK.
  static Fault report_corruption(const Call& call, const DebugChunk* chunk);

  explicit DebugChunk(ChunkFlags flags) : Chunk(Engine::kDebug), flags_(flags.bits) {
    settings_[static_cast<std::size_t>(Setting::kPageSize)].store(kPage);
  }

  // Allocates for malloc or new. On failure, returns null and sets `fault`.
  std::byte* allocate(const Call& call, const heap::AllocationRequest& allocation, Fault& fault);
  // Frees call.pointer for free or delete. Any pointer may be passed, and a bad one is reported.
  void free(const Call& call, const heap::FreeRequest& request);
  // Resizes call.pointer for realloc, usually by moving it. A bad pointer is reported. Returns null on failure.
  std::byte* reallocate(const Call& call, const Request& request, Fault& fault);

  void free_all();
  SpacesDebugStats debug_stats();
  void forget_other_threads();

  void describe(Text& text) const override;
  std::byte* allocate(const Request& request, Fault& fault) override;
  Block free(std::byte* pointer, BlockKind kind) override;
  Block find(const std::byte* pointer) override;
  std::optional<std::size_t> resize_in_place(const Block& block, const Request& request) override;
  std::optional<Block> next_block(const std::byte* previous) override;
  [[nodiscard]] ChunkFlags flags() const override { return {flags_.load()}; }
  std::size_t footprint() override { return stats().footprint; }
  SpacesChunkStats stats() override;
  bool check(Fault& fault) override;
  [[nodiscard]] std::size_t setting(Setting setting) const override;
  [[nodiscard]] SpacesBlockType live_types() const override;
  bool change(Setting setting, std::size_t value, Fault& fault) override;
  // A debug chunk keeps no memory in reserve, so this allocates nothing.
  std::size_t preallocate(std::size_t /*bytes*/, BlockKind /*kind*/, Fault& /*fault*/) override { return 0; }
  bool reset(Fault& fault) override;
  std::size_t shrink() override;
  LockResult lock() override;
  bool unlock() override { return user_lock_.unlock(); }
  [[nodiscard]] unsigned lock_depth() const override { return user_lock_.depth(); }
  void destroy() override;

 private:
  template <typename Work>
  void run_locked(const Call& call, Work work);
  void detect_race(DebugHeap& debug_heap, Event event, BugReport& bug);
  BlockRef live_block(DebugHeap& debug_heap, const std::byte* pointer) const;
  BlockRef allocate_block(DebugHeap& debug_heap, Request request, Family family, Event event, Fault& fault);

  static constinit inline shm::Cell<std::size_t> created_count_;

  shm::Cell<unsigned> flags_;
  // Settings that only tune speed or memory are stored and ignored, so that a program runs as it does on other chunks.
  std::array<shm::Cell<std::size_t>, static_cast<std::size_t>(Setting::kPageResizing) + 1> settings_;
  ChunkRecord* record_ = nullptr;
  heap::UserLock user_lock_;
  shm::Cell<int> threads_inside_;  // threads that are inside an unserialized chunk
};

}  // namespace spaces::debug
