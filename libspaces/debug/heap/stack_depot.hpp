#pragma once

#include <sys/types.h>

#include "debug/heap/metadata_arena.hpp"
#include "debug/stacks/unwind.hpp"

namespace spaces::debug {

// A stored backtrace. Its return addresses follow it in memory. It is never changed or freed.
struct alignas(8) Stack {
  Ref<Stack> next_in_bucket;
  std::uint32_t depth = 0;

  [[nodiscard]] std::span<const std::byte* const> frames() const {
    return {reinterpret_cast<const std::byte* const*>(this + 1), depth};
  }
};

struct Thread {
  SpacesThreadId handle;
  pid_t id;
};

// The stack and the thread of an allocation or a free. Either is null if there was no room to store it.
struct Event {
  Ref<Stack> stack;
  Ref<Thread> thread;
};

// A hash table that stores each distinct backtrace once.
class StackDepot {
 public:
  explicit StackDepot(MetadataArena& arena) : arena_(arena) {}

  // Stores a backtrace of the calling thread, and returns references to it and to the thread.
  Event record_event(const Backtrace& trace);

  // Drops the calling thread's record. A forked child calls it, because its thread has a new id.
  static void forget_this_thread();

 private:
  static constexpr unsigned kBucketBits = 17;

  Ref<Stack> intern(std::span<const std::byte* const> frames);

  MetadataArena& arena_;
  Ref<Stack>* buckets_ = reinterpret_cast<Ref<Stack>*>(arena_.allocate(sizeof(Ref<Stack>) << kBucketBits));
};

}  // namespace spaces::debug
