#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/fault.hpp"
#include "base/units.hpp"
#include "spaces.h"

namespace spaces::base {

// Wraps SPACES_FLAG_* or SPACES_CHUNK_* bits. The two sets share values, and their types keep them apart.
template <typename Tag>
struct Flags {
  unsigned bits = 0;

  [[nodiscard]] constexpr bool has(unsigned flag) const { return (bits & flag) != 0; }
};
using BlockFlags = Flags<struct BlockTag>;
using ChunkFlags = Flags<struct ChunkTag>;

struct Request {
  std::size_t size = 0;
  std::size_t alignment = kBlockAlignment;  // a power of two, 16 or more
  BlockFlags flags;
  std::size_t displacement = 0;  // the remainder that the address must leave when divided by the alignment
  bool is_fixed = false;         // if set, `size` is the chunk's fixed block size

  // Returns the size of the aligned block that this request needs. A displaced pointer must lie inside its block, even
  // when the size is 0.
  [[nodiscard]] constexpr std::size_t extent() const { return std::max<std::size_t>(size, 1) + displacement; }
};

// Which blocks a call may free.
enum class BlockKind : std::uint8_t { kAny, kVariable, kFixed };

// What a chunk found at an address.
struct Block {
  enum class State : std::uint8_t {
    kWild,      // in no block
    kInterior,  // inside the live block at `start`
    kFree,
    kLive,
  };

  State state = State::kWild;
  std::byte* start = nullptr;
  std::size_t size = 0;
  SpacesBlockType type = SPACES_BLOCK_VAR_FIXED;
  bool leased = false;
  std::uint16_t state_word = 0;  // in a region, the word that this description was read from

  [[nodiscard]] constexpr bool is_live(BlockKind kind) const {
    return state == State::kLive &&
           (kind == BlockKind::kAny || (kind == BlockKind::kFixed) == (type == SPACES_BLOCK_FIXED));
  }
};

// The settings that the tuning calls change. Each value is a number.
enum class Setting : std::uint8_t {
  kPageSize,
  kBlockSize,
  kSmallAllocator,
  kSmallBlockSize,
  kFloor,
  kCeiling,
  kFreeBytes,
  kGrowIncrement,
  kMaxSuballoc,
  kMaxSubchunks,
  kSerialization,
  kPageResizing,
};

inline constexpr std::size_t kMostSubchunks = 256;

enum class LockResult : std::uint8_t { kTimedOut = 0, kLocked = 1, kRecovered = SPACES_LOCK_RECOVERED };

// The interface that every engine implements. The entry points check the arguments first, and report whatever an engine
// puts in a Fault.
class Chunk {
 public:
  enum class Engine : std::uint8_t { kRegion, kReadOnlyRegion, kPrivate, kMalloc, kDebug };

  Chunk(const Chunk&) = delete;
  Chunk& operator=(const Chunk&) = delete;

  [[nodiscard]] Engine engine() const { return engine_; }
  [[nodiscard]] SpacesChunk handle() const { return handle_; }

  // Appends the name that messages give the chunk, such as `chunk "orders"`.
  virtual void describe(Text& text) const = 0;

  // Returns null on failure.
  virtual std::byte* allocate(const Request& request, Fault& fault) = 0;
  // Frees the block if it is live and of that kind, and returns what it found.
  virtual Block free(std::byte* pointer, BlockKind kind) = 0;
  // Frees a block that `find` gave and a resize has copied. Returns false if a reap has freed it meanwhile.
  virtual bool free_after_move(const Block& block) {
    free(block.start, BlockKind::kAny);
    return true;
  }
  // Says what lies at an address, which may be any address at all.
  virtual Block find(const std::byte* pointer) = 0;
  // Makes a live block serve `request` without moving it, and returns its new size. Returns nothing if it should move.
  virtual std::optional<std::size_t> resize_in_place(const Block& block, const Request& request) = 0;
  // Returns the live or free block that a walk visits after `previous`, or the first one if `previous` is null.
  virtual std::optional<Block> next_block(const std::byte* previous) = 0;

  [[nodiscard]] virtual ChunkFlags flags() const = 0;
  virtual std::size_t footprint() = 0;
  virtual SpacesChunkStats stats() = 0;
  virtual bool check(Fault& fault) = 0;

  // Returns a setting's value. It takes no lock, and any thread may call it, even on a chunk that is not serialized.
  [[nodiscard]] virtual std::size_t setting(Setting setting) const = 0;
  // Returns the types of the live blocks. It takes no lock, and any thread may call it on any chunk.
  [[nodiscard]] virtual SpacesBlockType live_types() const = 0;

  // Changes a setting to a value that the caller has checked to be in range. Returns false on failure.
  virtual bool change(Setting setting, std::size_t value, Fault& fault) = 0;
  // Adds about `bytes` of free memory, and returns by how much the footprint rose. If that is less, the fault says why.
  virtual std::size_t preallocate(std::size_t bytes, BlockKind kind, Fault& fault) = 0;
  // Frees every block. Returns false on failure.
  virtual bool reset(Fault& fault) = 0;
  // Gives free memory back, and returns by how much the footprint fell.
  virtual std::size_t shrink() = 0;

  virtual LockResult lock() = 0;
  // Returns false if this thread does not hold the lock.
  virtual bool unlock() = 0;
  // Returns how many times this thread holds the lock.
  [[nodiscard]] virtual unsigned lock_depth() const = 0;

  // Undoes one create or attach. After the last, the chunk and its handle are gone.
  virtual void destroy() = 0;

 protected:
  constexpr explicit Chunk(Engine engine) : engine_(engine) {}
  ~Chunk() = default;

  // Says in the fault that this kind of chunk does not have the setting, and returns false.
  bool refuse_setting(Setting setting, Fault& fault) const;
  // Says in the fault that the size of fixed blocks cannot change now, and returns false.
  bool refuse_block_size(Fault& fault) const;
  // Says in the fault that this kind of chunk has no leases, and returns null.
  std::byte* refuse_lease(Fault& fault) const;

 private:
  friend class Handles;

  SpacesChunk handle_ = nullptr;
  Engine engine_;
};

}  // namespace spaces::base
