// Part of spaces.hpp: an allocator that can lie in its chunk, and the standard containers on it.
#ifndef SPACES_ALLOCATOR_HPP
#define SPACES_ALLOCATOR_HPP

#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <new>
#include <scoped_allocator>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "chunk.hpp"

namespace spaces {

// Allocates in one chunk, from any process that has it attached: it holds the chunk's address, not this process's
// handle. A container that is assigned to stays in its own chunk. Swapping or move-constructing one takes its memory
// along, so do neither into a shared container from another chunk.
template <typename T, typename VoidPointer>
class basic_allocator {
 public:
  using value_type = T;
  using pointer = typename std::pointer_traits<VoidPointer>::template rebind<T>;
  using propagate_on_container_swap = std::true_type;

  // NOLINTBEGIN(google-explicit-constructor): containers take a chunk, or any allocator of it
  basic_allocator(const Chunk& chunk) : anchor_(anchor_of(chunk)) {}
  basic_allocator(const Chunk&&) = delete;
  template <typename U>
  basic_allocator(const basic_allocator<U, VoidPointer>& other) noexcept : anchor_(other.anchor_) {}
  // NOLINTEND(google-explicit-constructor)

  [[nodiscard]] pointer allocate(std::size_t count) {
    std::size_t size = 0;
    // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer
    if (__builtin_mul_overflow(count, sizeof(T), &size)) throw std::bad_array_new_length();
    return pointer(static_cast<T*>(detail::allocate(handle(), size, detail::block_alignment(alignof(T)))));
  }
  void deallocate(const pointer& block, std::size_t /*count*/) noexcept { spaces_chunk_free(raw(block)); }

  // The chunk's handle in this process.
  [[nodiscard]] SpacesChunk handle() const noexcept {
    SpacesChunk found = spaces_chunk_of(raw(anchor_));
    return found != nullptr ? found : static_cast<SpacesChunk>(raw(anchor_));
  }

  template <typename U>
  bool operator==(const basic_allocator<U, VoidPointer>& other) const noexcept {
    return anchor_ == other.anchor_;
  }
  template <typename U>
  bool operator!=(const basic_allocator<U, VoidPointer>& other) const noexcept {
    return anchor_ != other.anchor_;
  }

 private:
  template <typename, typename>
  friend class basic_allocator;

  // A private chunk has no one address, and no other process: its handle will do, and is never an address.
  static void* anchor_of(const Chunk& chunk) {
    if ((chunk.flags() & SPACES_CHUNK_RELOCATABLE) != 0 && std::is_pointer_v<VoidPointer>) {
      throw Error(SPACES_ERR_UNSUPPORTED,
                  "spaces::allocator stores plain pointers, and this chunk is SPACES_CHUNK_RELOCATABLE; use "
                  "spaces::offset_allocator, from spaces_boost.hpp");
    }
    void* const base = spaces_chunk_base(chunk.handle());
    return base != nullptr ? base : chunk.handle();
  }

  template <typename Pointer>
  static void* raw(const Pointer& fancy) noexcept {
    if constexpr (std::is_pointer_v<Pointer>) {
      return fancy;
    } else {
      return fancy.get();
    }
  }

  VoidPointer anchor_;
};

// With plain pointers, so it refuses a chunk that is SPACES_CHUNK_RELOCATABLE: see spaces_boost.hpp.
template <typename T>
using allocator = basic_allocator<T, void*>;

// Also hands itself to the elements, so that nested containers lie in the same chunk.
template <typename T>
using scoped_allocator = std::scoped_allocator_adaptor<allocator<T>>;

// As std::less<>, but it also compares a string with a std::string, so that a map is searched without allocating a key.
struct less {
  using is_transparent = void;

  template <typename Left, typename Right>
  bool operator()(const Left& left, const Right& right) const {
    return std::less<>()(viewed(left), viewed(right));
  }

 private:
  static std::string_view viewed(const std::string& text) { return text; }
  template <typename T>
  static const T& viewed(const T& value) {
    return value;
  }
};

using string = std::basic_string<char, std::char_traits<char>, allocator<char>>;
template <typename T>
using vector = std::vector<T, scoped_allocator<T>>;
template <typename Key, typename Value, typename Compare = less>
using map = std::map<Key, Value, Compare, scoped_allocator<std::pair<const Key, Value>>>;

}  // namespace spaces

template <>
struct std::hash<spaces::string> {
  std::size_t operator()(const spaces::string& text) const noexcept { return std::hash<std::string_view>()(text); }
};

#endif
