#include "base/handles.hpp"

#include "shm/memory.hpp"

namespace spaces::base {

Handles::Slot* Handles::take_slot() {
  if (Slot* const slot = vacant_) {
    vacant_ = slot->next_vacant;
    return slot;
  }
  if (slots_made_ == kArrays * kSlotsPerArray) return nullptr;
  shm::Cell<SlotArray*>& slots = arrays_[slots_made_ / kSlotsPerArray];
  if (slots.load() == nullptr) slots.store(reinterpret_cast<SlotArray*>(shm::map_private(sizeof(SlotArray)).data()));
  if (slots.load() == nullptr) return nullptr;
  Slot& slot = (*slots.load())[slots_made_ % kSlotsPerArray];
  // The top bit keeps a handle from ever being a valid address, or null.
  slot.handle.store(reinterpret_cast<SpacesChunk>(std::uintptr_t{1} << 63U | slots_made_++));
  return &slot;
}

bool Handles::issue(Chunk& chunk) {
  const ProcessLock lock(LockName::kTables);
  Slot* const slot = take_slot();
  if (slot == nullptr) return false;
  const std::uintptr_t next_generation =
      reinterpret_cast<std::uintptr_t>(slot->handle.load()) + kArrays * kSlotsPerArray;
  chunk.handle_ = reinterpret_cast<SpacesChunk>(next_generation);
  slot->handle.store(chunk.handle_);
  slot->chunk.store(&chunk);
  return true;
}

Chunk* Handles::first_from(const ProcessLock& /*lock*/, std::size_t number) {
  for (; number < slots_made_; ++number) {
    if (Chunk* const chunk = (*arrays_[number / kSlotsPerArray].load())[number % kSlotsPerArray].chunk.load()) {
      return chunk;
    }
  }
  return nullptr;
}

void Handles::revoke(Chunk& chunk) {
  const ProcessLock lock(LockName::kTables);
  const std::size_t number = slot_number(chunk.handle_);
  Slot& slot = (*arrays_[number / kSlotsPerArray].load())[number % kSlotsPerArray];
  slot.chunk.store(nullptr);
  slot.next_vacant = vacant_;
  vacant_ = &slot;
}

}  // namespace spaces::base
