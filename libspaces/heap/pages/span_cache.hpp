#pragma once

#include <array>
#include <cstddef>

#include "heap/pages/span.hpp"

namespace spaces::heap {

// A cache of a few short spans from destroyed chunks. Splitting a span from a free run, and joining it again, is most
// of what a short-lived chunk would otherwise cost. The rest of the page pool counts these spans as in use.
class SpanCache {
 public:
  // Keeps the span. False if it is too long or of the wrong kind, or if the cache is full.
  bool put(Span& span) {
    if (span.size > kLongest || span.descriptor_size > kLargestDescriptor || span.state != Span::State::kInUse ||
        span.source != Source::kKernel || bytes_ + span.size > kMostBytes) {
      return false;
    }
    span.dirty_size = span.size;
    list_for(span.size, span.descriptor_size).push(span);
    bytes_ += span.size;
    return true;
  }

  Span* take(std::size_t size, std::size_t descriptor_size) {
    if (size > kLongest || descriptor_size > kLargestDescriptor) return nullptr;
    Span* const span = list_for(size, descriptor_size).pop();
    if (span != nullptr) bytes_ -= size;
    return span;
  }

  template <typename Visit>
  void drain(Visit visit) {
    for (SpanList* list = lists_.data(); bytes_ != 0; ++list) {
      while (Span* const span = list->pop()) {
        bytes_ -= span->size;
        visit(*span);
      }
    }
  }

 private:
  static constexpr std::size_t kLongest = 4 * kPage;
  static constexpr std::size_t kLargestDescriptor = 4 * kCacheLine;
  static constexpr std::size_t kMostBytes = 512 * kKiB;

  SpanList& list_for(std::size_t size, std::size_t descriptor_size) {
    return lists_[(size / kPage - 1) * (kLargestDescriptor / kCacheLine) + descriptor_size / kCacheLine - 1];
  }

  std::size_t bytes_ = 0;
  std::array<SpanList, (kLongest / kPage) * (kLargestDescriptor / kCacheLine)> lists_{};
};

}  // namespace spaces::heap
