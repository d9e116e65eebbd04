#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "heap/pages/single_writer.hpp"
#include "heap/pages/span.hpp"

namespace spaces::heap {

// A thread heap's number, shifted to leave room for a size class. Zero means no thread heap.
enum class OwnerKey : std::uint32_t {};
inline constexpr std::uint32_t kOwnerKeyStep = 128;

// All that the fast path of free needs to know of a page. It takes eight bytes, so one cache line covers 32 KiB of
// heap.
struct PageTag {
  Cell<std::uint32_t> key;            // OwnerKey + SizeClass; zero unless a thread's stack may hold the page's blocks
  SingleWriter<std::uint32_t> start;  // the low half of the span's address

  // Whether a block starts at the address. At a block's start the product is below the offset, and elsewhere it is at
  // least the reciprocal: see reciprocal_of.
  [[nodiscard]] bool is_block_start(const std::byte* address, std::uint64_t reciprocal) const {
    return (static_cast<std::uint32_t>(address_bits(address)) - start.get()) * reciprocal < INT32_MAX;
  }
};

// A two-level radix tree from any address to its span and its page's tag. A look-up takes no lock, and never touches
// the address.
//
// Every span, free or not, is entered at its first and last page, which is how a run finds its neighbours. A span with
// several blocks is entered at each page. A span in use also has a coarse entry at each MiB boundary. All other entries
// are null.
//
// The map is read-only but for the parts that cover() has been asked for. mlockall then gives the rest no memory.
class PageMap {
 public:
  // Makes the entries of a range writable. The caller holds the page pool's lock.
  static bool cover(std::span<std::byte> range);
  // Makes the entries for a free run's inner pages resident.
  static void prefault(std::span<std::byte> run);
  // Gives the memory of the entries for a free run's inner pages back to the system.
  static void discard_inside(std::span<std::byte> run);

  static const PageTag* tag_at(const std::byte* address) {
    const Leaf* const leaf = leaf_of(address);
    return leaf != nullptr ? &leaf->tags[page_of(address)] : nullptr;
  }
  // Returns the span of any address where a block may start. For other addresses it may return null.
  static Span* span_at(const std::byte* address) {
    const Leaf* const leaf = leaf_of(address);
    return leaf != nullptr ? leaf->spans[page_of(address)].load() : nullptr;
  }
  // Returns the only span in use that can hold the address, or null. It is slower than span_at.
  static Span* span_near(const std::byte* address);

  static void set_ends(std::span<std::byte> run, Span* span) {
    leaf_of(run.data())->spans[page_of(run.data())].store(span);
    leaf_of(&run.back())->spans[page_of(&run.back())].store(span);
  }
  static void set_coarse_entries(std::span<std::byte> run, Span* span);
  // Enters the span at each page where one of its blocks may start, and tags those pages if a thread may cache them.
  static void register_span(Span& span, OwnerKey owner);
  // Undoes register_span. The span stays entered at its first and last page.
  static void unregister_span(Span& span);

 private:
  static constexpr std::size_t kLeafRange = kGiB;
  static constexpr std::size_t kCoarseStep = kMiB;

  static constexpr std::size_t kPartRange = kLeafRange / 64;

  struct alignas(kPage) Leaf {
    std::array<PageTag, kLeafRange / kPage> tags;
    std::array<Cell<Span*>, kLeafRange / kPage> spans;
    std::array<Cell<Span*>, kLeafRange / kCoarseStep> coarse_spans;
    std::uint64_t writable_parts;  // a bit for each kPartRange
    bool locks_parts;              // set if the whole leaf was too large for RLIMIT_MEMLOCK
  };

  static bool add_leaf(std::size_t index);
  static bool make_writable(Leaf& leaf, std::size_t first_page, std::size_t pages);

  static Leaf* leaf_of(const std::byte* address) {
    std::size_t index = address_bits(address) / kLeafRange;
    asm("" : "+r"(index));  // keeps the compiler from shifting the address twice
    return index < leaves_.size() ? leaves_[index].load() : nullptr;
  }
  static std::size_t page_of(const std::byte* address) { return address_bits(address) % kLeafRange / kPage; }

  // Calls visit(leaf, first page, pages) for each leaf's part of a range.
  template <typename Visit>
  static void for_each_part(std::span<std::byte> range, Visit visit);

  alignas(kPage) static std::array<Cell<Leaf*>, kAddressSpace / kLeafRange> leaves_;
};

}  // namespace spaces::heap
