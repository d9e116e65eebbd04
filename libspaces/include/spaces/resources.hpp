// Part of spaces.hpp: std::pmr resources. They, and the containers that point to them, are good in one process only.
#ifndef SPACES_RESOURCES_HPP
#define SPACES_RESOURCES_HPP

#include <algorithm>
#include <cstddef>
#include <memory_resource>

#include "chunk.hpp"

namespace spaces {

/// @addtogroup spaces-cpp
/// @{

/// A std::pmr resource that allocates in a chunk. It works in one process only, as do the containers that use it. An
/// allocation that finds no room throws BadAlloc.
class ChunkResource final : public std::pmr::memory_resource {
 public:
  /// Makes a resource for `chunk`, which must outlive it.
  explicit ChunkResource(const Chunk& chunk) noexcept : chunk_(chunk.handle()) {}
  explicit ChunkResource(const Chunk&&) = delete;

 private:
  void* do_allocate(std::size_t size, std::size_t alignment) override {
    return detail::allocate(chunk_, size, detail::block_alignment(alignment));
  }
  void do_deallocate(void* block, std::size_t /*size*/, std::size_t /*alignment*/) override {
    spaces_chunk_free(block);
  }
  [[nodiscard]] bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  SpacesChunk chunk_;
};

/// A std::pmr resource that owns an arena, and frees nothing until release() or its own destruction. It works in one
/// process only, and for one thread at a time. An allocation that finds no room throws BadAlloc.
class ArenaResource final : public std::pmr::memory_resource {
 public:
  /// Makes a resource whose arena takes blocks of `block_size` bytes (4096 for 0) from the default chunk.
  explicit ArenaResource(std::size_t block_size = 0) noexcept : block_size_(block_size) {}

  /// Makes a resource whose arena takes blocks of `block_size` bytes (4096 for 0) from `chunk`, which must outlive it.
  /// @throws BadAlloc with SPACES_ERR_OUT_OF_MEMORY or one of the `SPACES_ERR_EXCEEDED_` codes.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if `chunk` is empty.
  explicit ArenaResource(const Chunk& chunk, std::size_t block_size = 0)
      : arena_(detail::muted(spaces_arena_create_in, chunk.handle())), block_size_(block_size) {
    if (arena_ == nullptr) detail::throw_allocation_failure();
  }
  explicit ArenaResource(const Chunk&&, std::size_t = 0) = delete;
  ArenaResource(const ArenaResource&) = delete;
  ArenaResource& operator=(const ArenaResource&) = delete;

  /// Frees the arena. It runs no destructor of the objects in it.
  ~ArenaResource() override { spaces_arena_free(&arena_); }

  /// Frees everything that was allocated, and runs no destructor. The resource can be used again.
  void release() noexcept {
    if (arena_ != nullptr) spaces_arena_rewind(arena_, spaces_arena_mark(nullptr));
  }

  /// Gives the arena for the C interface. In the default chunk, it is null until the first allocation.
  [[nodiscard]] SpacesArena* arena() const noexcept { return arena_; }

 private:
  void* do_allocate(std::size_t size, std::size_t alignment) override {
    size = std::max<std::size_t>(size, 1);  // a resource may not return one address twice
    const bool cannot_fail = arena_ != nullptr && alignment <= alignof(void*) && size <= arena_->reserved_room;
    void* const use = cannot_fail ? spaces_arena_use(&arena_, size, block_size_)
                                  : detail::muted(spaces_arena_use_aligned, &arena_, size, alignment, block_size_);
    if (use == nullptr) detail::throw_allocation_failure();
    return use;
  }
  void do_deallocate(void* /*use*/, std::size_t /*size*/, std::size_t /*alignment*/) override {}
  [[nodiscard]] bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  SpacesArena* arena_ = nullptr;
  std::size_t block_size_;
};

/// @}

}  // namespace spaces

#endif
