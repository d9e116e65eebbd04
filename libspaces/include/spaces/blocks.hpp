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

// Ends an object that Chunk::make made, in any process. It has no state, so a unique_ptr can itself lie in a chunk.
template <typename T>
struct Delete {
  void operator()(T* object) const noexcept {
    object->~T();
    spaces_chunk_free(const_cast<std::remove_cv_t<T>*>(object));
  }
};

template <typename T>
using unique_ptr = std::unique_ptr<T, Delete<T>>;

struct Block {
  void* data;
  std::size_t size;  // usable bytes
};

// The live blocks of a chunk, as spaces_chunk_walk finds them.
class Blocks {
 public:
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

  explicit Blocks(SpacesChunk chunk) noexcept : chunk_(chunk) {}

  [[nodiscard]] iterator begin() const { return iterator(chunk_); }
  [[nodiscard]] iterator end() const noexcept { return {}; }

 private:
  SpacesChunk chunk_;
};

}  // namespace spaces

#endif
