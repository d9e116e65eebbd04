#pragma once

#include <emmintrin.h>

#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>

#include "region/format/format.hpp"

namespace spaces::region {

// The state words of one slab, which are read 16 at a time. A row is aligned, and padded with zeros to a multiple of 16
// words. What a scan sees may be stale at once, so only a compare-and-swap decides anything.
class StateRow {
 public:
  static constexpr std::uint32_t kGroup = 16;

  StateRow() = default;
  StateRow(StateCell* words, std::uint32_t size) : words_(words), size_(size) {}

  [[nodiscard]] std::uint32_t size() const { return size_; }
  [[nodiscard]] StateCell& operator[](std::size_t index) const { return words_[index]; }
  [[nodiscard]] StateCell* begin() const { return words_; }
  [[nodiscard]] StateCell* end() const { return words_ + size_; }

  // Returns a mask in which bit i says whether the word at `first + i` is `word`. `first` is a multiple of kGroup.
  [[nodiscard]] unsigned match(std::uint32_t first, StateWord word) const {
    const __m128i wanted = _mm_set1_epi16(static_cast<short>(word.bits()));
    return sign_bits(_mm_cmpeq_epi16(load(first), wanted), _mm_cmpeq_epi16(load(first + kGroup / 2), wanted));
  }
  // Returns a mask of the live blocks among the kGroup from `first` on.
  [[nodiscard]] unsigned live(std::uint32_t first) const { return sign_bits(load(first), load(first + kGroup / 2)); }
  // Returns a mask of the leased blocks among the kGroup from `first` on.
  [[nodiscard]] unsigned leased(std::uint32_t first) const {
    constexpr int kLeasedToSign = 2;
    return live(first) & sign_bits(_mm_slli_epi16(load(first), kLeasedToSign),
                                   _mm_slli_epi16(load(first + kGroup / 2), kLeasedToSign));
  }

  [[nodiscard]] bool contains(StateWord word) const {
    for (std::uint32_t first = 0; first < size_; first += kGroup) {
      if (match(first, word) != 0) return true;
    }
    return false;
  }
  [[nodiscard]] std::uint32_t count_live() const {
    int count = 0;
    for (std::uint32_t first = 0; first < size_; first += kGroup) count += std::popcount(live(first));
    return static_cast<std::uint32_t>(count);
  }
  // Counts a client's live blocks. For the last client that includes nobody's fixed and displaced ones.
  [[nodiscard]] std::uint32_t count_live_of(ClientId client) const {
    const auto spread = [](unsigned bits) { return _mm_set1_epi16(static_cast<short>(bits)); };
    const StateWord plain = StateWord::live(client, false);
    const StateWord displaced = plain.in_form(StateWord::Form::kDisplaced);
    const unsigned lease_bit = plain.bits() ^ StateWord::live(client, true).bits();
    const unsigned fixed_bit = displaced.bits() ^ plain.in_form(StateWord::Form::kFixed).bits();
    const auto is_clients = [&](__m128i words) {
      return _mm_or_si128(
          _mm_cmpeq_epi16(_mm_andnot_si128(spread(lease_bit), words), spread(plain.bits())),
          _mm_cmpeq_epi16(_mm_andnot_si128(spread(lease_bit | fixed_bit), words), spread(displaced.bits())));
    };
    int count = 0;
    for (std::uint32_t first = 0; first < size_; first += kGroup) {
      count += std::popcount(sign_bits(is_clients(load(first)), is_clients(load(first + kGroup / 2))));
    }
    return static_cast<std::uint32_t>(count);
  }
  [[nodiscard]] bool has_live() const {
    for (std::uint32_t first = 0; first < size_; first += kGroup) {
      if (live(first) != 0) return true;
    }
    return false;
  }

 private:
  // Each word is read whole, which is all that a relaxed atomic load would promise.
  [[nodiscard, gnu::no_sanitize_thread]] __m128i load(std::uint32_t first) const {
    return *reinterpret_cast<const volatile __m128i*>(words_ + first);
  }
  static unsigned sign_bits(__m128i low, __m128i high) {
    return static_cast<unsigned>(_mm_movemask_epi8(_mm_packs_epi16(low, high)));
  }

  StateCell* words_ = nullptr;
  std::uint32_t size_ = 0;
};

}  // namespace spaces::region
