#pragma once

#include "base/chunk.hpp"
#include "base/report.hpp"
#include "debug/heap/slab.hpp"
#include "heap/spans/user_lock.hpp"

namespace spaces::debug {

class BugReport;
class DebugHeap;

// A chunk that checks how it is used: one made with SPACES_CHUNK_DEBUG, or the one behind malloc. It delivers its own
// reports of bugs. Every call holds the store's lock, so a program's race on it is reported and does no harm.
class DebugChunk final : public Chunk {
 public:
  // Null if the chunk is of another kind.
  static DebugChunk* from(Chunk* chunk) {
    return chunk != nullptr && chunk->engine() == Engine::kDebug ? static_cast<DebugChunk*>(chunk) : nullptr;
  }
  // Null on failure. Does not call malloc.
  static DebugChunk* create(ChunkFlags flags, Fault& fault);
  // The chunk with a slab, live or dead, at any address.
  static DebugChunk* around(const std::byte* address);
  // Whether there has ever been more than one.
  static bool has_made_several() { return created_count_.load() > 1; }

  // Tells the functions of base::Chunk which call of the API they serve next in this thread.
  static void set_current_call(const Call& call);
  // For call.pointer, where no live block starts.
  static void report_bad_pointer(const Call& call, bool is_freeing);
  // Checks every guard byte and freed byte of a chunk, or with null of all. False if it reported any.
  static bool report_corruption(const Call& call, const DebugChunk* chunk, Fault& last);

  explicit DebugChunk(ChunkFlags flags) : Chunk(Engine::kDebug), flags_(flags.bits) {
    settings_[static_cast<std::size_t>(Setting::kPageSize)].store(kPage);
  }

  // For the malloc family. These take any pointer, and report a bad one.
  std::byte* allocate(const Call& call, const heap::AllocationRequest& demand, Fault& fault);
  void free(const Call& call, const heap::FreeRequest& claim);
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
  // No memory is kept ready, so it adds none.
  std::size_t preallocate(std::size_t /*bytes*/, BlockKind /*kind*/, Fault& /*fault*/) override { return 0; }
  bool reset(Fault& fault) override;
  std::size_t shrink() override;
  LockResult lock() override;
  bool unlock() override { return gate_.unlock(); }
  [[nodiscard]] unsigned lock_depth() const override { return gate_.depth(); }
  void destroy() override;

 private:
  template <typename Work>
  void run_locked(const Call& call, Work work);
  void detect_race(DebugHeap& debug_heap, Event event, BugReport& bug);
  bool add_chunk();
  BlockRef live_block(DebugHeap& debug_heap, const std::byte* pointer) const;
  BlockRef allocate_block(DebugHeap& debug_heap, Request request, Family family, Event event, Fault& fault);

  static constinit inline shm::Cell<std::size_t> created_count_;

  shm::Cell<unsigned> flags_;
  // Those that only tune speed or memory are remembered and not acted on, so that a program runs as it does otherwise.
  std::array<shm::Cell<std::size_t>, static_cast<std::size_t>(Setting::kPageResizing) + 1> settings_;
  ChunkRecord* record_ = nullptr;
  heap::UserLock gate_;
  shm::Cell<int> threads_inside_;  // threads that are inside an unserialized chunk
};

}  // namespace spaces::debug
