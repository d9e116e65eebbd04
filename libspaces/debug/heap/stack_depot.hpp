#pragma once

#include <sys/types.h>

#include "debug/heap/metadata_arena.hpp"
#include "debug/stacks/unwind.hpp"

namespace spaces::debug {

// Its return addresses follow it. It never changes, and never goes away.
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

// Who did something, and from where. Either part is missing if there was no room for it.
struct Event {
  Ref<Stack> stack;
  Ref<Thread> thread;
};

// Keeps each distinct stack once.
class StackDepot {
 public:
  explicit StackDepot(MetadataArena& arena) : arena_(arena) {}

  // For the calling thread.
  Event record_event(const Backtrace& trace);

  // In a forked child, whose thread has a new id.
  static void forget_this_thread();

 private:
  static constexpr unsigned kBucketBits = 17;

  Ref<Stack> intern(std::span<const std::byte* const> frames);

  MetadataArena& arena_;
  Ref<Stack>* buckets_ = reinterpret_cast<Ref<Stack>*>(arena_.allocate(sizeof(Ref<Stack>) << kBucketBits));
};

}  // namespace spaces::debug
