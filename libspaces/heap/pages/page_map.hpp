#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "heap/pages/single_writer.hpp"
#include "heap/pages/span.hpp"

namespace spaces::heap {

// A thread heap's number, shifted to leave room for a size class. Zero is nobody's.
enum class OwnerKey : std::uint32_t {};
inline constexpr std::uint32_t kOwnerKeyStep = 128;

// All that free needs to know of a page: eight bytes, so that a cache line covers 32 KiB of heap.
struct PageTag {
  Cell<std::uint32_t> key;            // OwnerKey + SizeClass; zero unless a thread's stack may hold the page's blocks
  SingleWriter<std::uint32_t> start;  // the low half of the span's address

  // See reciprocal_of: at a block's start the product is below the offset, and elsewhere at least the reciprocal.
  [[nodiscard]] bool is_block_start(const std::byte* address, std::uint64_t reciprocal) const {
    return (static_cast<std::uint32_t>(address_bits(address)) - start.get()) * reciprocal < INT32_MAX;
  }
};

// From any address at all to what the private heap keeps there, without touching the address and without a lock.
//
// Every span, free or not, is entered at its first and last page, which is how a run finds its neighbours. A span with
// several blocks is entered at each page, and one that is in use at each MiB boundary too. All else is null.
//
// The map is read-only but for the parts that cover() has been asked for. mlockall then gives the rest no memory.
class PageMap {
 public:
  // Makes the entries of a range writable. The caller holds the page pool's lock.
  static bool cover(std::span<std::byte> range);
  // Makes the entries of a free run's inside resident.
  static void prefault(std::span<std::byte> run);
  // Gives back the map's own pages for a free run's inside.
  static void discard_inside(std::span<std::byte> run);

  static const PageTag* tag_at(const std::byte* address) {
    const Leaf* const leaf = leaf_of(address);
    return leaf != nullptr ? &leaf->tags[page_of(address)] : nullptr;
  }
  // Right for any address where a block may start; elsewhere it may be null.
  static Span* span_at(const std::byte* address) {
    const Leaf* const leaf = leaf_of(address);
    return leaf != nullptr ? leaf->spans[page_of(address)].load() : nullptr;
  }
  // The only span in use that can hold the address. Slower.
  static Span* span_near(const std::byte* address);

  static void set_ends(std::span<std::byte> run, Span* span) {
    leaf_of(run.data())->spans[page_of(run.data())].store(span);
    leaf_of(&run.back())->spans[page_of(&run.back())].store(span);
  }
  static void set_coarse_entries(std::span<std::byte> run, Span* span);
  // Enters the pages where the span's blocks start, and undoes that.
  static void register_span(Span& span, OwnerKey owner);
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
    bool locks_parts;              // the leaf as a whole was too large to lock
  };

  static bool add_leaf(std::size_t index);
  static bool make_writable(Leaf& leaf, std::size_t first_page, std::size_t pages);

  static Leaf* leaf_of(const std::byte* address) {
    std::size_t index = address_bits(address) / kLeafRange;
    asm("" : "+r"(index));  // or the compiler shifts the address twice
    return index < leaves_.size() ? leaves_[index].load() : nullptr;
  }
  static std::size_t page_of(const std::byte* address) { return address_bits(address) % kLeafRange / kPage; }

  // Calls visit(leaf, first page, pages) for each leaf's part of a range.
  template <typename Visit>
  static void for_each_part(std::span<std::byte> range, Visit visit);

  alignas(kPage) static std::array<Cell<Leaf*>, kAddressSpace / kLeafRange> leaves_;
};

}  // namespace spaces::heap
