#pragma once

#include <array>
#include <string_view>

#include "base/report.hpp"
#include "debug/store.hpp"

namespace spaces::debug {

// A bug in the program, put in words during a session and delivered after it. Each kind has one reporter here. The
// first that is called decides: the others then do nothing.
class Finding {
 public:
  explicit operator bool() const { return fault_.code != SPACES_OK; }
  [[nodiscard]] const Fault& fault() const { return fault_; }

  // An address where no live block starts was passed to be freed or resized, or only to be looked at.
  void bad_pointer(Store& store, const std::byte* address, bool is_freeing, Family family);
  // Nothing, if the claim is true.
  void false_claim(Store& store, Entry entry, const heap::FreeRequest& claim);
  // Nothing, if there is none.
  void damage(Store& store, const std::optional<Damage>& damage);
  // An access that faulted.
  void bad_access(Store& store, const std::byte* address, bool is_write);
  void pointer_from_freed_memory();
  void race(Store& store, SpacesChunk chunk, Event other);

  // The blocks of one allocation stack that nothing points to.
  struct Leak {
    Record first;  // the one that was allocated first
    const std::byte* address;
    SpacesChunk chunk;
    std::size_t blocks;
    std::size_t bytes;
    std::size_t indirect_blocks;  // the part of those that other leaked blocks point to
    std::size_t indirect_bytes;
  };
  void leak(Store& store, const Leak& leak);

  // To the program's error handler, which may not return, or else to stderr. `here` is the stack of `call`. A bug that
  // is printed in a call of the malloc family ends the process, unless the option debug_keep_going is on.
  void deliver(Call call, const Trace& here) const;

 private:
  // A stack that the report shows beside the caller's.
  struct Witness {
    std::string_view deed;
    const Stack* stack;
    const Thread* thread;
  };

  void add(Store& store, std::string_view deed, Event event);
  void add_history(Store& store, const Record& record);
  Text& concern(Store& store, Entry entry, SpacesErrorCode code);

  Fault fault_;
  SpacesChunk chunk_ = nullptr;
  const std::byte* block_ = nullptr;
  std::size_t block_size_ = 0;
  std::size_t block_count_ = 0;
  std::uint32_t block_number_ = 0;
  std::size_t witness_count_ = 0;
  std::array<Witness, 3> witnesses_;
};

}  // namespace spaces::debug
