#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/chunk.hpp"
#include "base/process_lock.hpp"
#include "shm/cell.hpp"

namespace spaces::base {

// The process's table of chunks. A handle is a slot's number and generation, so one that was destroyed, or made up, is
// refused without being followed.
class Handles {
 public:
  // Gives the chunk its handle. False if there is no memory for the table.
  static bool issue(Chunk& chunk);
  static void revoke(Chunk& chunk);

  static Chunk* resolve(SpacesChunk handle) {
    const std::size_t number = slot_number(handle);
    const SlotArray* const slots = arrays_[number / kSlotsPerArray].load();
    if (slots == nullptr) return nullptr;
    const Slot& slot = (*slots)[number % kSlotsPerArray];
    return slot.handle.load() == handle ? slot.chunk.load() : nullptr;
  }

  // The chunk with the lowest slot number from `number` on, or null. The caller holds LockName::kTables, and no chunk
  // is destroyed meanwhile.
  static Chunk* first_from(const ProcessLock& lock, std::size_t number);

  // Small, and distinct among the chunks that exist at one time.
  static std::size_t slot_number(SpacesChunk handle) {
    return reinterpret_cast<std::uintptr_t>(handle) % (kArrays * kSlotsPerArray);
  }

 private:
  static constexpr std::size_t kArrays = 1024;
  static constexpr std::size_t kSlotsPerArray = 4096;

  // A vacant slot keeps its last handle, with a null chunk.
  struct Slot {
    shm::Cell<SpacesChunk> handle;
    shm::Cell<Chunk*> chunk;
    Slot* next_vacant;
  };
  using SlotArray = std::array<Slot, kSlotsPerArray>;

  static Slot* take_slot();

  static constinit inline std::array<shm::Cell<SlotArray*>, kArrays> arrays_{};
  static constinit inline Slot* vacant_ = nullptr;
  static constinit inline std::size_t slots_made_ = 0;
};

}  // namespace spaces::base
