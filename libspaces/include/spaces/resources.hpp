// Part of spaces.hpp: std::pmr resources. They, and the containers that point to them, are good in one process only.
#ifndef SPACES_RESOURCES_HPP
#define SPACES_RESOURCES_HPP

#include <algorithm>
#include <cstddef>
#include <memory_resource>

#include "chunk.hpp"

namespace spaces {

// Draws on a chunk, which must outlive it.
class ChunkResource final : public std::pmr::memory_resource {
 public:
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

// Owns an arena: it frees nothing until release() or its own end, and then everything. For one thread at a time.
class ArenaResource final : public std::pmr::memory_resource {
 public:
  // Draws on the default chunk, or on one that must outlive it. `block_size` is as for spaces_arena_use.
  explicit ArenaResource(std::size_t block_size = 0) noexcept : block_size_(block_size) {}
  explicit ArenaResource(const Chunk& chunk, std::size_t block_size = 0)
      : arena_(detail::muted(spaces_arena_create_in, chunk.handle())), block_size_(block_size) {
    if (arena_ == nullptr) detail::throw_allocation_failure();
  }
  explicit ArenaResource(const Chunk&&, std::size_t = 0) = delete;
  ArenaResource(const ArenaResource&) = delete;
  ArenaResource& operator=(const ArenaResource&) = delete;
  ~ArenaResource() override { spaces_arena_free(&arena_); }

  void release() noexcept {
    if (arena_ != nullptr) spaces_arena_rewind(arena_, spaces_arena_mark(nullptr));
  }
  // For the C interface. Null until the first allocation, if it draws on the default chunk.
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

}  // namespace spaces

#endif
