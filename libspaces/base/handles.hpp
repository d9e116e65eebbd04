#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/chunk.hpp"
#include "base/process_lock.hpp"
#include "shm/cell.hpp"

namespace spaces::base {

// The process's table of chunks. A handle holds a slot's number and a generation, so a handle that was destroyed or
// made up is refused without being dereferenced.
class Handles {
 public:
  // Gives the chunk its handle. Returns false if there is no memory for the table.
  static bool issue(Chunk& chunk);
  static void revoke(Chunk& chunk);

  static Chunk* resolve(SpacesChunk handle) {
    const std::size_t number = slot_number(handle);
    const SlotArray* const slots = arrays_[number / kSlotsPerArray].load();
    if (slots == nullptr) return nullptr;
    const Slot& slot = (*slots)[number % kSlotsPerArray];
    return slot.handle.load() == handle ? slot.chunk.load() : nullptr;
  }

  // Returns the chunk with the lowest slot number from `number` on, or null. The caller holds LockName::kTables, which
  // keeps chunks from being destroyed.
  static Chunk* first_from(const ProcessLock& lock, std::size_t number);

  // Returns a small number that no other existing chunk has.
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
