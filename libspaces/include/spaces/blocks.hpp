// Part of spaces.hpp: owning an object in a block, and ranging over blocks.
#ifndef SPACES_BLOCKS_HPP
#define SPACES_BLOCKS_HPP

#include <cstddef>
#include <iterator>
#include <memory>
#include <type_traits>
#include <utility>

#include "errors.hpp"

namespace spaces {

/// @addtogroup spaces-cpp
/// @{

/// The deleter of spaces::unique_ptr. It has no state, so such a pointer can itself lie in a chunk.
template <typename T>
struct Delete {
  /// Destroys an object that Chunk::make() made in any process, and frees its block. It never throws:
  /// SPACES_ERR_DOUBLE_FREE and SPACES_ERR_BAD_POINTER go to the error handler.
  void operator()(T* object) const noexcept {
    object->~T();
    spaces_chunk_free(const_cast<std::remove_cv_t<T>*>(object));
  }
};

/// Owns an object that Chunk::make() made.
template <typename T>
using unique_ptr = std::unique_ptr<T, Delete<T>>;

/// One live block of a chunk.
struct Block {
  void* data;        ///< The start of the block.
  std::size_t size;  ///< Its usable bytes.
};

/// A range over the live blocks of a chunk, which must outlive it. Blocks that others allocate or free meanwhile may be
/// missed.
class Blocks {
 public:
  /// An input iterator over live blocks. Advancing it throws Error with SPACES_ERR_BAD_ARGUMENT if the chunk has been
  /// closed.
  class iterator {
   public:
    using iterator_category = std::input_iterator_tag;
    using value_type = Block;
    using difference_type = std::ptrdiff_t;
    using pointer = const Block*;
    using reference = const Block&;

    iterator() = default;
    explicit iterator(SpacesChunk chunk) : chunk_(chunk) { ++*this; }

    reference operator*() const noexcept { return block_; }
    pointer operator->() const noexcept { return &block_; }
    iterator operator++(int) { return std::exchange(*this, std::next(*this)); }
    iterator& operator++() {
      SpacesChunkStatus status = SPACES_CHUNK_OK;
      do {
        status = detail::muted(spaces_chunk_walk, chunk_, &entry_);
      } while (status == SPACES_CHUNK_OK && entry_.isInUse == 0);
      if (status < SPACES_CHUNK_END) throw Error::last();
      block_ = status == SPACES_CHUNK_OK ? Block{entry_.entry, entry_.size} : Block{};
      return *this;
    }

    friend bool operator==(const iterator& a, const iterator& b) noexcept { return a->data == b->data; }
    friend bool operator!=(const iterator& a, const iterator& b) noexcept { return !(a == b); }

   private:
    SpacesChunk chunk_ = nullptr;
    SpacesChunkEntry entry_{};
    Block block_{};
  };

  /// Makes a range over the live blocks of `chunk`. It does not own the handle.
  explicit Blocks(SpacesChunk chunk) noexcept : chunk_(chunk) {}

  /// Starts a walk at the first live block.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if the chunk has been closed.
  [[nodiscard]] iterator begin() const { return iterator(chunk_); }

  /// Gives the iterator that follows the last block.
  [[nodiscard]] iterator end() const noexcept { return {}; }

 private:
  SpacesChunk chunk_;
};

/// @}

}  // namespace spaces

#endif
