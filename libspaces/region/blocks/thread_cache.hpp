#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/chunk.hpp"
#include "region/blocks/marks.hpp"
#include "region/format/tables.hpp"
#include "spaces.h"

namespace spaces::region {

// A block that was free when this thread last saw it. A hint does not reserve the block, so a thread that dies, stops
// or sleeps keeps no memory from the others.
struct Hint {
  StateCell* state;
  std::byte* block;
};

// For a free whose compare-and-swap from `seen` has failed. If that was a lease, and its holder did not publish the
// block, then a reap has freed it. The free is then done, and must not look again: the block may be somebody else's by
// now.
inline bool was_reaped(const StateCell& state, StateWord seen) {
  return seen.is_leased() && state.load() != seen.published();
}

// One thread's hints for one region, and everything that the fast paths need to know of that region. A fast path either
// does the whole job or changes nothing, and in that case its caller goes on to the Region.
//
// A cache of all zeros serves nothing, and every fast path falls through it. A forked child finds its caches like that,
// because they lie in pages that a fork wipes.
class ThreadCache {
 public:
  static constexpr std::size_t kHintsPerClass = 126;

  // Where the next refill of a class starts.
  struct Cursor {
    PageIndex page;
    std::uint32_t index = 0;
  };

  // Returns the cache that this thread used last.
  static ThreadCache& current() { return *current_; }
  // Makes this thread's cache for a region current. Returns null if the thread has no open cache for it.
  static ThreadCache* resume(SpacesChunk handle);
  // Makes current this thread's cache for the region around an address. Returns null if it has no open one.
  static ThreadCache* resume_around(const std::byte* address);
  // Makes current the cache that a handle maps to, which may be unbound or bound to another region. Returns null if
  // there is no memory for it.
  static ThreadCache* select(SpacesChunk handle);
  // Closes every thread's fast paths into a region that is about to be unmapped, and gives back their hints' memory.
  static void close_all(SpacesChunk handle);
  // Closes every thread's fast paths into a region until that thread opens its cache again, without its hints.
  static void suspend_all(SpacesChunk handle);
  // Tells this thread's cache that the thread has just taken the chunk's lock, or is about to release it. The holder's
  // own fast paths stay open.
  static void follow_lock(SpacesChunk handle, bool is_held);

  [[nodiscard]] bool is_bound_to(SpacesChunk handle) const { return handle_ == handle; }
  // Returns the cache's handle if its region is open and starts at `address`, and otherwise null.
  [[nodiscard]] SpacesChunk handle_if_based_at(const std::byte* address) const {
    return address == base_ && address != nullptr && status_is_unchanged() ? handle_ : nullptr;
  }
  void bind(SpacesChunk handle, const Tables& tables);
  // Opens the fast paths for `client`. Those that lease are opened only if it has leased before.
  void open(ClientId client);
  // Lets the fast path claim blocks of `credit` bytes in all, in the slabs that have a bit in `slabs`. It is for a
  // client with a quota.
  void allow_claims(std::size_t credit, Bitmap slabs) {
    claim_credit_ = credit;
    claimable_slabs_ = slabs;
  }
  [[nodiscard]] std::size_t claim_credit() const { return claim_credit_; }

  // Drops the hints if the region's epoch has moved.
  void follow_epoch();

  // Allocates a plain block with no flags, or returns null.
  std::byte* try_allocate(SpacesChunk handle, std::size_t size) {
    if (!is_bound_to(handle)) [[unlikely]] {
      return nullptr;
    }
    SizeClass size_class{};
    if (size - 1 < largest_tabled_size_) [[likely]] {
      size_class = kClassTable[(size - 1) / kBlockAlignment];
    } else if (size - 1 < largest_size_) {
      size_class = compute_class(size);
    } else {
      return nullptr;
    }
    if (!status_is_unchanged()) [[unlikely]] {
      return nullptr;
    }
    return try_top_hint(size_class, live_);
  }

  // Allocates a block that may be leased, zeroed, aligned or fixed, but not displaced, or returns null. The cache must
  // just have been resumed.
  std::byte* try_allocate(const Request& request);

  // Frees a block and returns 1. If the block is another chunk's, huge, not live (as after a double free), or not of
  // the `form` that the call is for (plain or fixed), it returns the result of `decline`. Every exit is a tail call, so
  // the path needs no stack frame.
  template <typename Decline>
  int free_or(std::byte* block, StateWord::Form form, Decline decline) {
    const auto [entry, state] = locate(block);
    if (state == nullptr) [[unlikely]] {
      return decline();
    }
    const StateWord word = state->load();
    if (!can_free_by_store(word, form)) [[unlikely]] {
      return word.is_live_as(form) ? free_leased_to_another(block, *entry, *state, word) : decline();
    }
    // These are read before the store, after which the slab may be retired and its entries rewritten.
    const StateWord free = entry->lookup.free_word.load();
    const PageEntry& first = first_entry(*entry);
    state->store(free);

    const SlabTag tag = first.tag.load();
    if (tag.same_but_for_class(own_and_marked_)) [[likely]] {
      push(free.free_class(), {state, block});
      return 1;
    }
    return tag.marks() == SlabTag::kBothMarks ? 1 : mark(block, *state, first, free.free_class());
  }

  bool try_free(std::byte* block, BlockKind kind) {
    const StateWord::Form form = kind == BlockKind::kFixed ? StateWord::Form::kFixed : StateWord::Form::kPlain;
    return free_or(block, form, [] { return 0; }) != 0;
  }

  // Starts or ends this process's lease on a plain block.
  bool try_set_lease(const std::byte* block, bool leased);

  // Allocates the block of the latest hint that is still free. Returns null if none is.
  std::byte* pop(SizeClass size_class, StateWord live) {
    if (limits_[size_class] == &no_stack_) give_stack(size_class);
    for (; tops_[size_class] != bottom_of(size_class); --tops_[size_class]) {
      if (std::byte* const block = try_top_hint(size_class, live)) return block;
    }
    return nullptr;
  }

  // Fills an empty stack with up to `most` hints from a slab's state words, from `index` on, and moves the cursor past
  // them. Returns how many.
  std::size_t gather(const Slab& slab, std::uint32_t index, std::size_t most = kHintsPerClass);

  [[nodiscard]] Cursor cursor(SizeClass size_class) const { return cursors_[size_class]; }
  [[nodiscard]] Owner owner() const { return own_and_marked_.owner(); }

 private:
  __extension__ using Wide = unsigned __int128;
  struct ThreadsCaches;

  struct Located {
    PageEntry* entry = nullptr;
    StateCell* state = nullptr;
  };

  [[nodiscard]] bool status_is_unchanged() const { return status_.load()->load() == expected_status_; }

  // A reap may free a block that is leased to another process at any moment. It frees no other block, so
  // those need no compare-and-swap.
  [[nodiscard]] bool can_free_by_store(StateWord word, StateWord::Form form) const {
    if (form != StateWord::Form::kPlain) return word.is_live_as(form) && !word.is_leased();
    return word.is_plain_and_published() || (word == lease_ && word.is_live());
  }

  static const PageEntry& first_entry(const PageEntry& entry) {
    return *reinterpret_cast<const PageEntry*>(reinterpret_cast<const std::byte*>(&entry) -
                                               entry.lookup.bytes_from_first_entry.load());
  }

  // Finds a block's page entry and state word. Returns nulls if the status word has changed, or if no block of a size
  // class starts at the address.
  [[nodiscard]] Located locate(const std::byte* block) const {
    const std::size_t offset = address_bits(block) - address_bits(pages_);
    if (offset >= pages_size_ || !status_is_unchanged()) [[unlikely]] {
      return {};
    }
    PageEntry& entry = entries_[offset >> page_shift_];
    const FreeLookup& lookup = entry.lookup;
    // One multiplication divides by the block size. The high half is the block's index, and the low half is small only
    // if there is no remainder.
    const std::uint64_t reciprocal = lookup.reciprocal.load();
    const Wide product = Wide{offset - lookup.slab.load()} * reciprocal;
    if (static_cast<std::uint64_t>(product) >= reciprocal) [[unlikely]] {
      return {};
    }
    StateCell* const state =
        reinterpret_cast<StateCell*>(pages_ - lookup.row.load()) + static_cast<std::size_t>(product >> 64U);
    if (state == nullptr) __builtin_unreachable();
    return {&entry, state};
  }

  std::byte* try_top_hint(SizeClass size_class, StateWord live) {
    Hint* const top = tops_[size_class];
    std::byte* const block = top->block;
    if (!top->state->replace(StateWord::free(size_class), live)) [[unlikely]] {
      return nullptr;
    }
    tops_[size_class] = top - 1;
    if (block == nullptr) __builtin_unreachable();
    return block;
  }

  // Keeps a hint to a block in one of this thread's own slabs. Two threads with hints in one slab would contend for its
  // cache lines.
  void push(SizeClass size_class, Hint hint) {
    Hint* const top = tops_[size_class];
    if (top == limits_[size_class]) [[unlikely]] {
      return;
    }
    top[1] = hint;
    tops_[size_class] = top + 1;
  }

  int free_leased_to_another(std::byte* block, const PageEntry& entry, StateCell& state, StateWord word);
  bool try_claim_on_credit(const PageEntry& entry, StateCell& state, StateWord word);
  int mark(std::byte* block, StateCell& state, const PageEntry& first, SizeClass size_class);
  static ThreadCache* bound_to(SpacesChunk handle);
  void expect_status(std::uint32_t epoch, bool holds_lock);
  void drop_hints();
  void give_stack(SizeClass size_class);
  [[nodiscard]] Hint* bottom_of(SizeClass size_class) const { return limits_[size_class] - kHintsPerClass; }

  static ThreadCache unbound_;
  static constinit inline thread_local ThreadCache* current_ = &unbound_;

  SpacesChunk handle_ = nullptr;
  Cell<const Cell<std::uint32_t>*> status_;  // the only field that another thread writes
  std::uint32_t expected_status_ = 0;        // includes kChunkLocked only while this thread holds the chunk's lock
  SlabTag own_and_marked_;
  std::size_t largest_tabled_size_ = 0;
  std::byte* pages_ = nullptr;
  std::size_t pages_size_ = 0;
  PageEntry* entries_ = nullptr;
  unsigned page_shift_ = 0;
  StateWord live_;
  StateCell never_free_;

  std::size_t largest_size_ = 0;
  const Tables* tables_ = nullptr;
  const std::byte* base_ = nullptr;
  std::uint32_t thread_number_ = 0;
  StateWord lease_;  // zero until the client has leased a block

  StateWord claim_;  // lease_, or zero if the client has a quota
  std::size_t claim_credit_ = 0;
  Bitmap claimable_slabs_{nullptr};

  PerClass<Hint*> tops_{};
  PerClass<Hint*> limits_{};
  PerClass<Cursor> cursors_{};
  // At the bottom of each stack lies a hint at never_free_, so an empty stack needs no test of its own. A class gets
  // the next stack on its first use, so that only those in use are resident. Until then its stack is no_stack_, which
  // is both empty and full.
  Hint no_stack_{};
  std::size_t stacks_given_ = 0;
  std::array<std::array<Hint, 1 + kHintsPerClass>, kSizeClassCount> stacks_{};
};

}  // namespace spaces::region
