#include "debug/checks/bug_report.hpp"

#include <algorithm>
#include <cstdlib>

#include "base/options.hpp"
#include "debug/heap/locked_heap.hpp"
#include "debug/output/printer.hpp"

namespace spaces::debug {
namespace {

using heap::FreeRequest;

Text& operator<<(Text& text, BlockRef entry) {
  return text << "the " << (entry->is_live ? "" : "freed ") << entry.bytes().size() << "-byte block at "
              << entry.start();
}

// An address, which prints with its distance from a block: "0x7f10, 3 bytes after the 8-byte block at 0x7f05".
struct Place {
  const std::byte* address;
  BlockRef entry;

  [[nodiscard]] bool is_before() const { return address < entry.start(); }
};

Text& operator<<(Text& text, const Place& place) {
  const std::span<const std::byte> block = place.entry.bytes();
  const std::ptrdiff_t offset = place.address - block.data();
  const bool is_inside = contains(block, place.address);
  const auto bytes = static_cast<std::size_t>(is_inside || offset < 0 ? std::abs(offset) : offset - std::ssize(block));
  text << place.address << ", " << Counted{bytes, "byte"};
  return text << (is_inside ? " into " : offset < 0 ? " before " : " after ") << place.entry;
}

SpacesErrorCode code_of_access(const Place& place) {
  if (!place.entry->is_live) return SPACES_ERR_USE_AFTER_FREE;
  return place.is_before() ? SPACES_ERR_UNDERRUN : SPACES_ERR_OVERRUN;
}

std::string_view name_of_access(SpacesErrorCode code) {
  return code == SPACES_ERR_USE_AFTER_FREE ? "use after free" : code == SPACES_ERR_OVERRUN ? "overrun" : "underrun";
}

// For a type with a destructor, new[] stores the element count in front of the array. The program's pointer is then
// past the start of the block.
bool is_array_after_its_count(BlockRef entry, const std::byte* address) {
  const auto offset = static_cast<std::size_t>(address - entry.start());
  return entry->is_live && entry->family == Family::kNewArray &&
         (offset == sizeof(std::size_t) || offset == std::size_t{1} << entry->alignment_bits);
}

void copy_frames(std::span<const std::byte* const> frames, SpacesErrorInfo& info) {
  std::ranges::transform(frames, info.callStack, [](const std::byte* frame) { return const_cast<std::byte*>(frame); });
}

}  // namespace

void BugReport::add(DebugHeap& debug_heap, std::string_view action, Event event) {
  related_[related_count_++] = {action, debug_heap.arena().at(event.stack), debug_heap.arena().at(event.thread)};
}

void BugReport::add_history(DebugHeap& debug_heap, const BlockRecord& record) {
  if (record.origin) add(debug_heap, "allocated originally", {record.origin, {}});
  add(debug_heap, record.origin ? "last reallocated" : "allocated", record.allocated);
  if (!record.is_live) add(debug_heap, "freed", record.freed);
  block_size_ = record.size;
  block_count_ = 1;
  block_number_ = record.number;
}

Text& BugReport::set_block(DebugHeap& debug_heap, BlockRef entry, SpacesErrorCode code) {
  chunk_ = entry.slab->chunk;
  block_ = entry.start();
  add_history(debug_heap, *entry);
  return fault_.set(code);
}

void BugReport::bad_pointer(DebugHeap& debug_heap, const std::byte* address, bool is_freeing, Family family) {
  const BlockRef entry = debug_heap.nearest_block(address);
  if (!entry) {
    fault_.set(SPACES_ERR_FOREIGN_POINTER) << "bad pointer: " << address << " is near no block of the heap: it is on a "
                                           << "stack, in static data, from another allocator, or no address at all";
  } else if (address == entry.start()) {
    set_block(debug_heap, entry, is_freeing ? SPACES_ERR_DOUBLE_FREE : SPACES_ERR_BAD_POINTER)
        << (is_freeing ? "double free of " : "use after free of ") << entry;
  } else if (is_freeing && family != Family::kNewArray && is_array_after_its_count(entry, address)) {
    set_block(debug_heap, entry, SPACES_ERR_MISMATCHED_FREE) << "mismatched free: " << deallocator_of(family) << " of "
                                                             << Place{address, entry} << ", which came from new[]";
  } else {
    const bool is_interior = entry->is_live && entry.holds(address);
    set_block(debug_heap, entry, is_interior ? SPACES_ERR_INTERIOR_POINTER : SPACES_ERR_BAD_POINTER)
        << "bad pointer: " << Place{address, entry};
  }
}

void BugReport::mismatched_free(DebugHeap& debug_heap, BlockRef entry, const FreeRequest& request) {
  if (*this) return;
  const std::size_t alignment = std::size_t{1} << entry->alignment_bits;
  const bool says_alignment = request.alignment != FreeRequest::kUnspecified;
  // A delete that names no alignment implies the default one. free accepts a block of any alignment.
  const std::size_t claimed = says_alignment                      ? std::max(request.alignment, kBlockAlignment)
                              : request.family == Family::kMalloc ? alignment
                                                                  : kBlockAlignment;
  const auto start = [&]() -> Text& {
    return set_block(debug_heap, entry, SPACES_ERR_MISMATCHED_FREE)
           << "mismatched free: " << deallocator_of(request.family) << " of " << entry;
  };
  if (request.family != entry->family) {
    start() << ", which came from " << allocator_of(entry->family);
  } else if (request.size != FreeRequest::kUnspecified && request.size != entry->size) {
    start() << " with a size of " << request.size;
  } else if (claimed != alignment) {
    start() << " with an alignment of " << (says_alignment ? request.alignment : claimed)
            << ", but it was allocated with " << alignment;
  }
}

void BugReport::corruption(DebugHeap& debug_heap, const std::optional<Corruption>& corruption) {
  if (*this || !corruption) return;
  const Place place{corruption->address, corruption->entry};
  const SpacesErrorCode code = code_of_access(place);
  set_block(debug_heap, place.entry, code) << name_of_access(code) << ": something has written to " << place;
  fault_.corrupt_address = place.address;
}

void BugReport::bad_access(DebugHeap& debug_heap, const std::byte* address, bool is_write) {
  const std::string_view access = is_write ? ": write to " : ": read of ";
  const Place place{address, debug_heap.nearest_block(address)};
  const bool is_remembered = debug_heap.pages().slab_at(address) != nullptr;
  if (contains(LockedHeap::metadata(), address)) {
    fault_.set(SPACES_ERR_CORRUPT) << "wild pointer" << access << address << ", in the debug heap's own metadata";
  } else if (!place.entry || (!is_remembered && contains(debug_heap.pages().used().subspan(kPage), address))) {
    fault_.set(SPACES_ERR_USE_AFTER_FREE) << "use after free, or a wild pointer" << access << address
                                          << ", where no block is on record; raise debug_history to keep more";
  } else {
    const SpacesErrorCode code = code_of_access(place);
    set_block(debug_heap, place.entry, code) << name_of_access(code) << access << place;
  }
  fault_.corrupt_address = address;
}

void BugReport::pointer_from_freed_memory() {
  fault_.set(SPACES_ERR_USE_AFTER_FREE) << "use after free: the program followed a pointer made of 0xdd bytes, so it "
                                        << "read it from a freed block; debug_guard_pages will name the block";
}

void BugReport::race(DebugHeap& debug_heap, SpacesChunk chunk, Event other) {
  chunk_ = chunk;
  add(debug_heap, "used at the same time", other);
  fault_.set(SPACES_ERR_DATA_RACE) << "data race: two threads are using debug chunk "
                                   << Hex{reinterpret_cast<std::uintptr_t>(chunk)}
                                   << " at once, and it was made without SPACES_CHUNK_SERIALIZE";
}

void BugReport::leak(DebugHeap& debug_heap, const Leak& leak) {
  add_history(debug_heap, leak.first);
  chunk_ = leak.chunk;
  block_ = leak.address;
  block_size_ = leak.bytes;
  block_count_ = leak.blocks;
  Text& text = fault_.set(SPACES_ERR_LEAK)
               << "leak: " << Counted{leak.bytes, "byte"} << " in " << Counted{leak.blocks, "block"};
  if (leak.indirect_blocks == 0) return;
  text << ", of which other leaked blocks point to " << Counted{leak.indirect_bytes, "byte"} << " in "
       << Counted{leak.indirect_blocks, "block"};
}

void BugReport::deliver(Call call, const Backtrace& here) const {
  const heap::system::KeepErrno keep;
  std::array<SpacesErrorInfo, std::tuple_size_v<decltype(related_)> + 1> chain{};
  std::array<Text, std::tuple_size_v<decltype(related_)>> captions;
  for (std::size_t i = 0; i < related_count_; ++i) {
    const RelatedStack& related = related_[i];
    SpacesErrorInfo& link = chain[i + 1];
    chain[i].objectCreationInfo = &link;
    captions[i] << related.action;
    if (related.thread != nullptr) captions[i] << " by thread " << related.thread->id;
    if (related.thread != nullptr) link.threadID = related.thread->handle;
    if (related.stack != nullptr) copy_frames(related.stack->frames(), link);
    link.message = captions[i].c_str();
    link.chunk = chunk_;
    link.errorAlloc = const_cast<std::byte*>(block_);
    link.argSize = block_size_;
    link.argCount = block_count_;
    link.allocCount = block_number_;
  }
  SpacesErrorInfo& head = chain[0];
  copy_frames(here.frames(), head);
  head.allocCount = block_number_;
  head.errorAlloc = const_cast<std::byte*>(block_);
  call.found_in = chunk_;
  if (would_reach_users_handler()) {
    report(call, fault_, &head);
    return;
  }

  record(fault_);
  head.errorCode = primary_code(fault_.code);
  head.message = fault_.message.c_str();
  head.function = call.function;
  printer::print_report(head);
  if (call.is_malloc_family && !Options::is_on(Option::kDebugKeepGoing)) std::abort();
}

}  // namespace spaces::debug
