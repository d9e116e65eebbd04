// Part of spaces.hpp: a chunk, its named objects and its lock.
#ifndef SPACES_CHUNK_HPP
#define SPACES_CHUNK_HPP

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <string>
#include <utility>

#include "blocks.hpp"
#include "errors.hpp"

namespace spaces {

// As SpacesOpenOptions.
struct OpenOptions {
  unsigned flags = 0;
  std::size_t ceiling = 0;
  unsigned mode = 0;
  std::chrono::milliseconds wait{0};
};

// Owns one create or attach of a chunk, and undoes it as spaces_chunk_destroy does.
class Chunk {
 public:
  Chunk() = default;
  // Takes over a handle from the C interface. Throws that call's error for NULL.
  explicit Chunk(SpacesChunk handle) : handle_(handle) {
    if (handle == nullptr) throw Error::last();
  }
  Chunk(Chunk&& other) noexcept : handle_(other.release()) {}
  Chunk& operator=(Chunk&& other) noexcept {
    Chunk old(std::move(other));
    std::swap(handle_, old.handle_);
    return *this;
  }
  ~Chunk() {
    if (handle_ != nullptr) spaces_chunk_destroy(handle_);
  }

  static Chunk open(const std::string& name, const OpenOptions& options = {}) { return open_c(name, 0, options); }
  // Of many racing callers, one creates.
  static Chunk open_or_create(const std::string& name, std::size_t size, const OpenOptions& options = {}) {
    return open_c(name, size != 0 ? size : 1, options);
  }
  // Throws SPACES_ERR_EXISTS if the name is taken.
  static Chunk create_only(const std::string& name, std::size_t size, OpenOptions options = {}) {
    options.flags |= SPACES_CHUNK_CREATE_ONLY;
    return open_or_create(name, size, options);
  }
  // By System V key: such a chunk has no name.
  static Chunk create_shared(int key, std::size_t size, unsigned flags = 0) {
    return Chunk(detail::muted(spaces_chunk_create_shared, as_name(key), size, flags));
  }
  static Chunk attach_shared(int key) {
    return Chunk(detail::muted(spaces_chunk_attach_shared, nullptr, as_name(key)));
  }
  // A chunk for this process alone. Threads may share it only with SPACES_CHUNK_SERIALIZE.
  static Chunk create(unsigned flags = 0) { return Chunk(detail::muted(spaces_chunk_create, flags)); }
  // False if there is no such shared chunk. Throws while clients are attached. A file is deleted like any other.
  static bool remove(const std::string& name) {
    if (detail::muted(spaces_chunk_remove, detail::c_name(name)) != 0) return true;
    if (spaces_last_error() == SPACES_ERR_NOT_FOUND) return false;
    throw Error::last();
  }

  [[nodiscard]] SpacesChunk handle() const noexcept { return handle_; }
  [[nodiscard]] SpacesChunk release() noexcept { return std::exchange(handle_, nullptr); }
  explicit operator bool() const noexcept { return handle_ != nullptr; }

  // `flags` are SPACES_FLAG_*. Where allocate throws, try_allocate returns null.
  [[nodiscard]] void* allocate(std::size_t size, unsigned flags = 0) {
    return detail::allocate(handle_, size, detail::kBlockAlignment, flags);
  }
  [[nodiscard]] void* try_allocate(std::size_t size, unsigned flags = 0) {
    return detail::try_allocate(handle_, size, detail::kBlockAlignment, flags);
  }
  [[nodiscard]] void* allocate_aligned(std::size_t size, std::size_t alignment, unsigned flags = 0) {
    return detail::allocate(handle_, size, alignment, flags);
  }
  // These take a block of any chunk.
  static void deallocate(void* block) { detail::checked(spaces_chunk_free, block); }
  static void publish(void* block) { detail::checked(spaces_chunk_publish, block); }
  static void claim(void* block) { detail::checked(spaces_chunk_claim, block); }

  // An object with no name. Here and below, an aggregate is built with braces, so its arguments must not narrow.
  template <typename T, typename... Arguments>
  [[nodiscard]] unique_ptr<T> make(Arguments&&... arguments) {
    void* const block = allocate_aligned(sizeof(T), detail::block_alignment(alignof(T)));
    return unique_ptr<T>(detail::construct_in<T>(block, std::forward<Arguments>(arguments)...));
  }

  // The object under a root, or null. It is never one that is still being constructed. Types are not recorded, but a
  // block that is too small for a T is refused with SPACES_ERR_INCOMPATIBLE.
  template <typename T>
  [[nodiscard]] T* find(const std::string& name) const {
    void* const root = get_root(name);
    if (root != nullptr && spaces_chunk_ptr_check(handle_, root) == SPACES_PTR_OK &&
        detail::muted(spaces_chunk_ptr_size, root) < sizeof(T)) {
      throw Error(SPACES_ERR_INCOMPATIBLE, "root \"" + name + "\" is of another type: its block is smaller than " +
                                               std::to_string(sizeof(T)) + " bytes");
    }
    return static_cast<T*>(root);
  }

  // Of many racing callers one runs the constructor, holding the chunk's lock, and all get its object. If it throws or
  // its process dies, the object's block comes back and the next caller constructs. Blocks that a dead constructor had
  // allocated itself stay, since it may have linked them elsewhere.
  template <typename T, typename... Arguments>
  T* find_or_construct(const std::string& name, Arguments&&... arguments) {
    if (T* const found = find<T>(name)) return found;
    const BorrowedLock lock(handle_);
    if (T* const found = find<T>(name)) return found;
    unique_ptr<T> made(detail::construct_in<T>(lease(sizeof(T), alignof(T)), std::forward<Arguments>(arguments)...));
    detail::checked(spaces_chunk_set_root, handle_, name.c_str(), nullptr, made.get());
    return made.release();
  }

  // The same, but throws SPACES_ERR_EXISTS if the name is taken.
  template <typename T, typename... Arguments>
  T* construct(const std::string& name, Arguments&&... arguments) {
    const BorrowedLock lock(handle_);
    if (get_root(name) != nullptr) throw Error(SPACES_ERR_EXISTS, "root \"" + name + "\" exists");
    return find_or_construct<T>(name, std::forward<Arguments>(arguments)...);
  }

  // Removes the root, then ends its object, which nobody may still be using. False if there is none; of many racing
  // callers, one gets true. A death just after the root is removed leaks the object.
  template <typename T>
  bool destroy(const std::string& name) {
    const BorrowedLock lock(handle_);
    T* const found = find<T>(name);
    if (found == nullptr) return false;
    detail::checked(spaces_chunk_set_root, handle_, name.c_str(), found, nullptr);
    detail::muted(spaces_chunk_claim, found);  // so that the block comes back if the destructor's process dies
    Delete<T>()(found);
    return true;
  }

  // Each of these is the spaces_chunk_ call of its name.
  [[nodiscard]] std::size_t offset(const void* pointer) const {
    return detail::checked(spaces_chunk_offset, handle_, pointer);
  }
  template <typename T = void>
  [[nodiscard]] T* at(std::size_t offset) const {
    return offset == 0 ? nullptr : static_cast<T*>(detail::checked(spaces_chunk_at, handle_, offset));
  }
  [[nodiscard]] std::size_t count() const { return detail::checked(spaces_chunk_count, handle_); }
  [[nodiscard]] SpacesChunkStats stats() const {
    SpacesChunkStats stats{};
    stats.structSize = sizeof stats;
    detail::checked(spaces_chunk_stats, handle_, &stats);
    return stats;
  }
  void check() const { detail::checked(spaces_chunk_check, handle_); }
  std::size_t set_ceiling(std::size_t ceiling) { return detail::checked(spaces_chunk_set_ceiling, handle_, ceiling); }
  [[nodiscard]] unsigned flags() const { return static_cast<unsigned>(detail::checked(spaces_chunk_flags, handle_)); }
  std::size_t shrink() {
    detail::checked(spaces_chunk_flags, handle_);  // the call's own 0 does not tell a failure
    return spaces_chunk_shrink(handle_);
  }
  std::size_t reap() { return detail::checked(spaces_chunk_reap, handle_); }

  [[nodiscard]] std::size_t footprint() const { return detail::checked(spaces_chunk_size, handle_); }
  [[nodiscard]] Blocks blocks() const noexcept { return Blocks(handle_); }

 private:
  // The lock, taken for our own ends. That its last holder died is news for the next spaces::Lock, and is passed on.
  class BorrowedLock {
   public:
    explicit BorrowedLock(SpacesChunk chunk) : chunk_(chunk), result_(detail::checked(spaces_chunk_lock, chunk)) {}
    BorrowedLock(const BorrowedLock&) = delete;
    BorrowedLock& operator=(const BorrowedLock&) = delete;
    ~BorrowedLock() {
      result_ == SPACES_LOCK_RECOVERED ? spaces_chunk_abandon_lock(chunk_) : spaces_chunk_unlock(chunk_);
    }

   private:
    SpacesChunk chunk_;
    int result_;
  };

  static const char* as_name(int key) { return reinterpret_cast<const char*>(static_cast<std::intptr_t>(key)); }

  static Chunk open_c(const std::string& name, std::size_t size, const OpenOptions& options) {
    const auto wait = std::clamp<std::chrono::milliseconds::rep>(options.wait.count(), 0, UINT32_MAX);
    SpacesOpenOptions given{};
    given.structSize = sizeof given;
    given.size = size;
    given.ceiling = options.ceiling;
    given.flags = options.flags;
    given.mode = options.mode;
    given.waitMs = static_cast<unsigned>(wait);
    return Chunk(detail::muted(spaces_chunk_open, detail::c_name(name), &given));
  }

  // For NULL, the C call cannot say whether the root is absent or the call was wrong.
  [[nodiscard]] void* get_root(const std::string& name) const {
    if (name.empty() || name.size() > SPACES_MAX_NAME || detail::muted(spaces_chunk_base, handle_) == nullptr) {
      return detail::checked(spaces_chunk_get_root, handle_, detail::c_name(name));
    }
    return spaces_chunk_get_root(handle_, detail::c_name(name));
  }

  // A full table of clients refuses leases, and must not refuse objects.
  void* lease(std::size_t size, std::size_t alignment) {
    void* const block = detail::try_allocate(handle_, size, detail::block_alignment(alignment), SPACES_FLAG_LEASED);
    if (block != nullptr) return block;
    if (spaces_last_error() != SPACES_ERR_LIMIT) detail::throw_allocation_failure();
    return allocate_aligned(size, detail::block_alignment(alignment));
  }

  SpacesChunk handle_ = nullptr;
};

// Holds a chunk's lock, which is recursive, for a scope. See spaces_chunk_lock.
class Lock {
 public:
  [[nodiscard]] explicit Lock(const Chunk& chunk)
      : chunk_(chunk.handle()), result_(detail::checked(spaces_chunk_lock, chunk_)) {}
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;
  // If an exception cuts a recovery short, the next holder is told too.
  ~Lock() {
    const bool is_cut_short = recovered() && std::uncaught_exceptions() > exceptions_;
    is_cut_short ? spaces_chunk_abandon_lock(chunk_) : spaces_chunk_unlock(chunk_);
  }

  // The last holder died holding it. The chunk is whole, but what the lock guards may be half changed.
  [[nodiscard]] bool recovered() const noexcept { return result_ == SPACES_LOCK_RECOVERED; }

 private:
  SpacesChunk chunk_;
  int result_;
  int exceptions_ = recovered() ? std::uncaught_exceptions() : 0;
};

}  // namespace spaces

#endif
