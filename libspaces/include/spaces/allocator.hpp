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

/// @addtogroup spaces-cpp
/// @{

/// A standard allocator for one chunk. Swapping or move-constructing a container takes its memory along, so do neither
/// between containers of different chunks. A container that is assigned to stays in its own chunk.
/// It holds the chunk's address rather than a handle, so it may lie in the chunk and be used by every attached process.
template <typename T, typename VoidPointer>
class basic_allocator {
 public:
  using value_type = T;
  using pointer = typename std::pointer_traits<VoidPointer>::template rebind<T>;
  using propagate_on_container_swap = std::true_type;

  // NOLINTBEGIN(google-explicit-constructor): containers take a chunk, or any allocator of it
  /// Makes an allocator for `chunk`, which must stay open while this process uses the allocator.
  /// @throws Error with SPACES_ERR_UNSUPPORTED if it uses plain pointers and the chunk has SPACES_CHUNK_RELOCATABLE, or
  /// SPACES_ERR_BAD_ARGUMENT if `chunk` is empty.
  basic_allocator(const Chunk& chunk) : anchor_(anchor_of(chunk)) {}
  basic_allocator(const Chunk&&) = delete;

  /// Makes an allocator for the chunk that `other` uses.
  template <typename U>
  basic_allocator(const basic_allocator<U, VoidPointer>& other) noexcept : anchor_(other.anchor_) {}
  // NOLINTEND(google-explicit-constructor)

  /// Allocates room for `count` objects, and constructs none.
  /// @throws BadAlloc with SPACES_ERR_OUT_OF_MEMORY or one of the `SPACES_ERR_EXCEEDED_` codes.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this process has closed the chunk.
  /// @throws std::bad_array_new_length if the size overflows.
  [[nodiscard]] pointer allocate(std::size_t count) {
    std::size_t size = 0;
    // NOLINTNEXTLINE(bugprone-sizeof-expression): T may be a pointer
    if (__builtin_mul_overflow(count, sizeof(T), &size)) throw std::bad_array_new_length();
    return pointer(static_cast<T*>(detail::allocate(handle(), size, detail::block_alignment(alignof(T)))));
  }

  /// Frees what allocate() gave in any process. It never throws: SPACES_ERR_DOUBLE_FREE and SPACES_ERR_BAD_POINTER go
  /// to the error handler.
  void deallocate(const pointer& block, std::size_t /*count*/) noexcept { spaces_chunk_free(raw(block)); }

  /// Gives this process's handle of the allocator's chunk.
  [[nodiscard]] SpacesChunk handle() const noexcept {
    SpacesChunk found = spaces_chunk_of(raw(anchor_));
    return found != nullptr ? found : static_cast<SpacesChunk>(raw(anchor_));
  }

  /// Tells whether two allocators use one chunk.
  template <typename U>
  bool operator==(const basic_allocator<U, VoidPointer>& other) const noexcept {
    return anchor_ == other.anchor_;
  }

  /// Tells whether two allocators use different chunks.
  template <typename U>
  bool operator!=(const basic_allocator<U, VoidPointer>& other) const noexcept {
    return anchor_ != other.anchor_;
  }

 private:
  template <typename, typename>
  friend class basic_allocator;

  // What identifies the chunk: its base address. A private chunk has none, but is used by one process only, so its
  // handle serves instead. A handle is never a valid address.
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

/// The allocator with plain pointers. It refuses a chunk that has SPACES_CHUNK_RELOCATABLE, which needs
/// spaces::offset_allocator.
template <typename T>
using allocator = basic_allocator<T, void*>;

/// An allocator with plain pointers that also passes itself to a container's elements, so that nested containers lie in
/// the same chunk.
template <typename T>
using scoped_allocator = std::scoped_allocator_adaptor<allocator<T>>;

/// A transparent comparator that also compares a spaces::string with a std::string, so that a map can be searched
/// without allocating a key.
struct less {
  using is_transparent = void;

  /// Tells whether `left` sorts before `right`.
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

/// A std::basic_string in a chunk.
using string = std::basic_string<char, std::char_traits<char>, allocator<char>>;

/// A std::vector in a chunk. It passes its allocator to its elements.
template <typename T>
using vector = std::vector<T, scoped_allocator<T>>;

/// A std::map in a chunk. It passes its allocator to its keys and values.
template <typename Key, typename Value, typename Compare = less>
using map = std::map<Key, Value, Compare, scoped_allocator<std::pair<const Key, Value>>>;

/// @}

}  // namespace spaces

/// @cond
template <>
struct std::hash<spaces::string> {
  std::size_t operator()(const spaces::string& text) const noexcept { return std::hash<std::string_view>()(text); }
};
/// @endcond

#endif
