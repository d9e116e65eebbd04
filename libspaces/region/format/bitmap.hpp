#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "region/format/geometry.hpp"

namespace spaces::region {

// Returns the first set bit in [from, end) of the words that `word_at` yields, or `end`.
template <typename WordAt>
[[gnu::always_inline]] inline std::size_t find_set_bit(WordAt word_at, std::size_t from, std::size_t end) {
  if (from >= end) return end;
  std::size_t word = from / kBitsPerWord;
  std::uint64_t bits = word_at(word) & ~std::uint64_t{0} << from % kBitsPerWord;
  while (bits == 0) {
    if (++word * kBitsPerWord >= end) return end;
    bits = word_at(word);
  }
  return std::min(word * kBitsPerWord + static_cast<std::size_t>(std::countr_zero(bits)), end);
}

// A bitmap in a region. Anyone may read it, and only the mutex's holder writes it. Ranges are [from, end).
class Bitmap {
 public:
  constexpr explicit Bitmap(Cell<std::uint64_t>* words) : words_(words) {}

  [[nodiscard]] std::uint64_t word(std::size_t index) const { return words_[index].load(); }
  [[nodiscard]] bool test(std::size_t bit) const { return (word(bit / kBitsPerWord) >> bit % kBitsPerWord & 1U) != 0; }

  [[nodiscard]] std::size_t find_set(std::size_t from, std::size_t end) const {
    return find_set_bit([this](std::size_t index) { return word(index); }, from, end);
  }
  [[nodiscard]] std::size_t find_clear(std::size_t from, std::size_t end) const {
    return find_set_bit([this](std::size_t index) { return ~word(index); }, from, end);
  }

  [[nodiscard]] std::size_t count(std::size_t from, std::size_t end) const {
    std::size_t total = 0;
    for_each_word(from, end, [&](std::size_t index, std::uint64_t mask) {
      total += static_cast<std::size_t>(std::popcount(word(index) & mask));
    });
    return total;
  }

  // Leaves alone a word that is already right, so that its page is not dirtied.
  void assign(std::size_t from, std::size_t end, bool value) const {
    for_each_word(from, end, [&](std::size_t index, std::uint64_t mask) {
      const std::uint64_t bits = value ? word(index) | mask : word(index) & ~mask;
      if (bits != word(index)) words_[index].store(bits);
    });
  }

 private:
  template <typename Visit>
  static void for_each_word(std::size_t from, std::size_t end, Visit visit) {
    while (from < end) {
      const std::size_t width = std::min(kBitsPerWord - from % kBitsPerWord, end - from);
      visit(from / kBitsPerWord, ~std::uint64_t{0} >> (kBitsPerWord - width) << from % kBitsPerWord);
      from += width;
    }
  }

  Cell<std::uint64_t>* words_;
};

}  // namespace spaces::region
