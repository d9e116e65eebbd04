#include "debug/heap/stack_depot.hpp"

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <bit>

namespace spaces::debug {
namespace {

constinit thread_local Ref<Thread> this_thread;

}  // namespace

Event StackDepot::record_event(const Backtrace& trace) {
  if (!this_thread) this_thread = arena_.ref(arena_.make<Thread>(0, Thread{pthread_self(), gettid()}));
  return {intern(trace.frames()), this_thread};
}

void StackDepot::forget_this_thread() { this_thread = {}; }

Ref<Stack> StackDepot::intern(std::span<const std::byte* const> frames) {
  if (frames.empty() || buckets_ == nullptr) return {};
  std::uint64_t hash = 0;
  for (const std::byte* const frame : frames) hash = std::rotl(hash, 11) + address_bits(frame);
  Ref<Stack>& bucket = buckets_[hash * 0x9e3779b97f4a7c15U >> (64 - kBucketBits)];

  for (const Stack* known = arena_.at(bucket); known != nullptr; known = arena_.at(known->next_in_bucket)) {
    if (std::ranges::equal(known->frames(), frames)) return arena_.ref(known);
  }
  auto* const stack = arena_.make<Stack>(frames.size_bytes(), Stack{bucket, static_cast<std::uint32_t>(frames.size())});
  if (stack == nullptr) return {};
  std::ranges::copy(frames, reinterpret_cast<const std::byte**>(stack + 1));
  return bucket = arena_.ref(stack);
}

}  // namespace spaces::debug
