#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "heap/pages/span.hpp"

namespace spaces::heap {

// A set of free runs of pages, binned by length. There is a bin for each length up to 16 pages, and then eight bins for
// each doubling.
class FreeRuns {
 public:
  [[nodiscard]] std::size_t bytes() const { return bytes_; }

  void insert(Span& run) {
    const std::size_t bin = bin_of(run.size);
    bins_[bin].push(run);
    occupied_[bin / kWordBits] |= std::uint64_t{1} << bin % kWordBits;
    bytes_ += run.size;
  }

  void remove(Span& run) {
    const std::size_t bin = bin_of(run.size);
    bins_[bin].remove(run);
    if (bins_[bin].first() == nullptr) occupied_[bin / kWordBits] &= ~(std::uint64_t{1} << bin % kWordBits);
    bytes_ -= run.size;
  }

  // Returns one of the shortest runs of `size` bytes or more, or null.
  [[nodiscard]] Span* find(std::size_t size) const {
    constexpr int kTries = 8;
    const std::size_t own = bin_of(size);
    Span* run = bins_[own].first();
    for (int tries = 0; run != nullptr && tries < kTries; ++tries, run = SpanList::after(*run)) {
      if (run->size >= size) return run;
    }
    std::uint64_t wanted = ~std::uint64_t{1} << own % kWordBits;
    for (std::size_t word = own / kWordBits; word < occupied_.size(); ++word, wanted = ~std::uint64_t{0}) {
      if (const std::uint64_t bits = occupied_[word] & wanted) {
        return bins_[word * kWordBits + static_cast<unsigned>(std::countr_zero(bits))].first();
      }
    }
    return nullptr;
  }

  // Visits the longest runs first, until `visit` returns false. It may remove or shorten the run that it is given.
  template <typename Visit>
  void from_longest(Visit visit) {
    for (std::size_t bin = bins_.size(); bin-- > 0;) {
      if (occupied_[bin / kWordBits] == 0) bin -= bin % kWordBits;
      for (Span *run = bins_[bin].first(), *next = nullptr; run != nullptr; run = next) {
        next = SpanList::after(*run);
        if (!visit(*run)) return;
      }
    }
  }

 private:
  static constexpr std::size_t kWordBits = 64;
  static constexpr std::size_t kBins = 5 * kWordBits;

  static constexpr std::size_t bin_of(std::size_t size) {
    const std::size_t pages = size / kPage;
    const auto shift = static_cast<std::size_t>(60 - std::countl_zero(pages | 8U));
    return (pages >> shift) + 8 * shift;
  }

  std::array<SpanList, kBins> bins_{};
  std::array<std::uint64_t, kBins / kWordBits> occupied_{};
  std::size_t bytes_ = 0;
};

}  // namespace spaces::heap
