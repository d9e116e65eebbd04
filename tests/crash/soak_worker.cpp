#include "soak_worker.hpp"

#include <algorithm>
#include <utility>

#include "assertions.hpp"

namespace spaces::test {
namespace {

constexpr unsigned kOffsetBits = 24;

// From 16 bytes to 256 KiB: each doubling is as likely as the next up to 4 KiB, and beyond that a quarter as likely.
std::size_t size_for(std::uint64_t seed) {
  const std::size_t least = std::size_t{16} << (seed >> 4U) % (seed % 4 == 0 ? 14 : 8);
  return (least + (seed >> 12U) % least) / 8 * 8;
}

void verify(const StampedBlock& block) {
  require(block.start == nullptr || block.is_intact(), "a live block was overwritten, or handed out twice");
}

bool chunk_was_full() { return spaces_last_error() == SPACES_ERR_OUT_OF_MEMORY; }

}  // namespace

StampedBlock unpack(SpacesChunk chunk, PackedBlock packed) {
  const auto bits = static_cast<std::uint64_t>(packed);
  const std::uint64_t seed = bits >> kOffsetBits;
  return {static_cast<std::byte*>(spaces_chunk_at(chunk, bits % (1U << kOffsetBits))), size_for(seed), seed};
}

void SoakWorker::take_turn() {
  StampedBlock& block = blocks_[random_() % blocks_.size()];
  verify(block);
  const std::uint64_t choice = random_() % 1000;
  if (block.start == nullptr || choice < 700) {
    replace(block);
  } else if (choice < 930) {
    hand_over(block);
  } else if (choice < 990) {
    resize(block);
  } else if (choice < 998) {
    spaces_chunk_reap(chunk_);
  } else {
    spaces_chunk_shrink(chunk_);
  }
}

void SoakWorker::take_timed_turn() {
  const shm::Duration started = shm::now();
  const std::int64_t stopped_before = shared_.stopped_in_mutex_ns;
  take_turn();
  const std::int64_t stall = (shm::now() - started).count() - (shared_.stopped_in_mutex_ns - stopped_before);
  std::int64_t longest = shared_.longest_stall_ns;
  while (stall > longest && !shared_.longest_stall_ns.compare_exchange_weak(longest, stall)) {
  }
  ++shared_.timed_calls;
}

// An unleased block takes the fast path, and could leak until it is claimed.
void SoakWorker::replace(StampedBlock& block) {
  succeed(spaces_chunk_free(std::exchange(block, {}).start));
  const std::uint64_t seed = random_() >> kOffsetBits;
  const bool leased = random_() % 2 == 0;
  slot_.handing_over = !leased;
  void* const start = spaces_chunk_alloc(chunk_, size_for(seed), leased ? SPACES_FLAG_LEASED : 0);
  succeed(start != nullptr ? leased || spaces_chunk_claim(start) != 0 : chunk_was_full());
  slot_.handing_over = false;
  if (start != nullptr) block = StampedBlock::stamp(start, size_for(seed), seed);
}

void SoakWorker::hand_over(StampedBlock& block) {
  const PackedBlock sent{block.seed << kOffsetBits | spaces_chunk_offset(chunk_, block.start)};
  slot_.handing_over = true;
  succeed(spaces_chunk_publish(block.start));
  block = unpack(chunk_, shared_.mailboxes[random_() % shared_.mailboxes.size()].exchange(sent));
  if (block.start != nullptr) succeed(spaces_chunk_claim(block.start));
  slot_.handing_over = false;
  verify(block);
}

void SoakWorker::resize(StampedBlock& block) {
  const std::uint64_t seed = random_() >> kOffsetBits;
  void* const start = spaces_chunk_realloc(block.start, size_for(seed), 0);
  succeed(start != nullptr || chunk_was_full());
  if (start != nullptr) block = StampedBlock::stamp(start, size_for(seed), seed);
}

}  // namespace spaces::test
