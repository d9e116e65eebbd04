#include "heap/pages/huge_pages.hpp"

#include <algorithm>
#include <utility>

#include "base/options.hpp"

namespace spaces::heap {
namespace {

// A heap below this size gets no huge pages, so it pays only for the pages that it touches.
constexpr std::size_t kLargeHeap = 3 * kMiB;
constexpr std::size_t kSmallBlock = 2 * kPage;

// Returns the whole huge pages that lie in a range.
std::span<std::byte> inside(std::span<std::byte> range) {
  const std::size_t lead = -address_bits(range.data()) % kHugePage;
  return range.size() > lead ? range.subspan(lead, align_down(range.size() - lead, kHugePage)) : std::span<std::byte>();
}

// Whether three in four of a few pages, spread over the range, start with something other than zeros.
bool looks_used(std::span<const std::byte> sample) {
  constexpr std::size_t kLooks = 8;
  std::size_t unwritten = 0;
  for (std::size_t look = 0; look < kLooks; ++look) {
    // The odd step keeps a program that writes every 2^n-th page from passing for one that writes them all.
    const std::size_t page = look * (sample.size() / kPage / kLooks | 1U) % (sample.size() / kPage);
    if (!system::is_written(&sample[page * kPage]) && ++unwritten > kLooks / 4) return false;
  }
  return true;
}

}  // namespace

bool HugePages::expects_dense_use(std::size_t block_size, std::size_t heap_size) {
  if (!Options::is_on(Option::kHugePages) || heap_size < kLargeHeap) return false;
  if (block_size <= kSmallBlock) return true;
  const std::span<std::byte> sample = std::exchange(sample_, {});
  if (!sample.empty() && looks_used(sample)) trusted_ = 4 * heap_size;
  return trusted_ != 0;
}

void HugePages::advise(std::span<std::byte> fresh, std::span<std::byte> first_block, bool dense) {
  if (!Options::is_on(Option::kHugePages)) return;
  // A program that uses little of a block most often uses its ends.
  const std::span<std::byte> huge =
      dense ? inside(fresh) : inside(first_block.subspan(1, std::max<std::size_t>(first_block.size(), 2) - 2));
  if (!huge.empty()) system::set_huge_pages(huge, true);
  ever_advised_ = ever_advised_ || !huge.empty();
  if (dense) {
    trusted_ -= std::min(trusted_, fresh.size());
  } else {
    const std::size_t small = huge.empty() ? fresh.size() : static_cast<std::size_t>(huge.data() - fresh.data());
    sample_ = fresh.first(std::min(small, kHugePage));
  }
}

void HugePages::disable(std::span<std::byte> range) const {
  if (!ever_advised_) return;
  // The range is widened to whole huge pages, so that the kernel's list of mappings stays short.
  const std::size_t lead = address_bits(range.data()) % kHugePage;
  system::set_huge_pages({range.data() - lead, align_up(lead + range.size(), kHugePage)}, false);
}

}  // namespace spaces::heap
