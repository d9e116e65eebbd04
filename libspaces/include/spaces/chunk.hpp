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

/// @addtogroup spaces-cpp
/// @{

/// How a Chunk is opened. Zero means the default in every field.
struct OpenOptions {
  unsigned flags = 0;                 ///< A combination of the `SPACES_CHUNK_` flags.
  std::size_t ceiling = 0;            ///< The ceiling of a chunk that the call creates.
  unsigned mode = 0;                  ///< The permissions of a chunk that the call creates. The default is 0600.
  std::chrono::milliseconds wait{0};  ///< How long to wait for another process to create the chunk.
};

/// Owns one open handle of a chunk, and closes it when it is destroyed. It can be moved, but not copied.
class Chunk {
 public:
  /// Makes an empty Chunk, which owns no handle.
  Chunk() = default;

  /// Takes ownership of a handle from the C interface.
  /// @throws Error with this thread's last error if `handle` is NULL.
  explicit Chunk(SpacesChunk handle) : handle_(handle) {
    if (handle == nullptr) throw Error::last();
  }

  /// Takes the other's handle, and leaves it empty.
  Chunk(Chunk&& other) noexcept : handle_(other.release()) {}

  /// Closes this Chunk's handle, takes the other's, and leaves the other empty.
  Chunk& operator=(Chunk&& other) noexcept {
    Chunk old(std::move(other));
    std::swap(handle_, old.handle_);
    return *this;
  }

  /// Closes the handle with spaces_chunk_destroy(). The last client to close a shared chunk removes it, unless it has
  /// SPACES_CHUNK_PERSIST.
  ~Chunk() {
    if (handle_ != nullptr) spaces_chunk_destroy(handle_);
  }

  /// Attaches the shared chunk that has this name. With SPACES_CHUNK_READ_ONLY in the options' flags it needs only read
  /// permission, and every member that would write then throws an Error with SPACES_ERR_PERMISSION.
  /// @throws Error with SPACES_ERR_NOT_FOUND, SPACES_ERR_PERMISSION, SPACES_ERR_BUSY, SPACES_ERR_ADDRESS_TAKEN,
  /// SPACES_ERR_INCOMPATIBLE, SPACES_ERR_CORRUPT, SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT
  /// or SPACES_ERR_SYSTEM. See spaces_chunk_open().
  static Chunk open(const std::string& name, const OpenOptions& options = {}) { return open_c(name, 0, options); }

  /// Attaches the shared chunk that has this name, or creates it with this ceiling and with room to raise the ceiling
  /// 16-fold. A chunk that exists keeps its own size and ceiling. Of several racing callers, one creates.
  /// @throws Error with SPACES_ERR_EXISTS (another chunk has this name's key), SPACES_ERR_PERMISSION, SPACES_ERR_BUSY,
  /// SPACES_ERR_ADDRESS_TAKEN, SPACES_ERR_INCOMPATIBLE, SPACES_ERR_CORRUPT, SPACES_ERR_BAD_ARGUMENT,
  /// SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT or SPACES_ERR_SYSTEM. See SPACES_CHUNK_GROWABLE.
  static Chunk open_growable(const std::string& name, std::size_t ceiling, OpenOptions options = {}) {
    options.flags |= SPACES_CHUNK_GROWABLE;
    options.ceiling = ceiling;
    return open_c(name, 0, options);
  }

  /// Attaches the shared chunk that has this name, or creates it with `size` bytes. A chunk that exists keeps its own
  /// size. Of several racing callers, one creates.
  /// @throws Error with SPACES_ERR_EXISTS (another chunk has this name's key), SPACES_ERR_PERMISSION, SPACES_ERR_BUSY,
  /// SPACES_ERR_ADDRESS_TAKEN, SPACES_ERR_INCOMPATIBLE, SPACES_ERR_CORRUPT, SPACES_ERR_BAD_ARGUMENT,
  /// SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT or SPACES_ERR_SYSTEM. See spaces_chunk_open().
  static Chunk open_or_create(const std::string& name, std::size_t size, const OpenOptions& options = {}) {
    return open_c(name, size != 0 ? size : 1, options);
  }

  /// Creates a shared chunk of `size` bytes, and never attaches an existing one.
  /// @throws Error with SPACES_ERR_EXISTS if the name is taken, or with SPACES_ERR_PERMISSION, SPACES_ERR_BUSY,
  /// SPACES_ERR_ADDRESS_TAKEN, SPACES_ERR_INCOMPATIBLE, SPACES_ERR_CORRUPT, SPACES_ERR_BAD_ARGUMENT,
  /// SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT or SPACES_ERR_SYSTEM. See spaces_chunk_open().
  static Chunk create_only(const std::string& name, std::size_t size, OpenOptions options = {}) {
    options.flags |= SPACES_CHUNK_CREATE_ONLY;
    return open_or_create(name, size, options);
  }

  /// Creates a shared chunk under a System V key. Such a chunk has no name.
  /// @throws Error with SPACES_ERR_EXISTS, SPACES_ERR_ADDRESS_TAKEN, SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_OUT_OF_MEMORY,
  /// SPACES_ERR_LIMIT or SPACES_ERR_SYSTEM. See spaces_chunk_create_shared().
  static Chunk create_shared(int key, std::size_t size, unsigned flags = 0) {
    return Chunk(detail::muted(spaces_chunk_create_shared, as_name(key), size, flags));
  }

  /// Attaches the shared chunk that has this System V key.
  /// @throws Error with SPACES_ERR_NOT_FOUND, SPACES_ERR_PERMISSION, SPACES_ERR_BUSY, SPACES_ERR_ADDRESS_TAKEN,
  /// SPACES_ERR_INCOMPATIBLE, SPACES_ERR_CORRUPT, SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT
  /// or SPACES_ERR_SYSTEM. See spaces_chunk_attach_shared().
  static Chunk attach_shared(int key) {
    return Chunk(detail::muted(spaces_chunk_attach_shared, nullptr, as_name(key)));
  }

  /// Creates a private chunk. Threads may use it at the same time only if `flags` has SPACES_CHUNK_SERIALIZE.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_UNSUPPORTED, SPACES_ERR_OUT_OF_MEMORY,
  /// SPACES_ERR_EXCEEDED_HEAP_LIMIT or SPACES_ERR_LIMIT. See spaces_chunk_create().
  static Chunk create(unsigned flags = 0) { return Chunk(detail::muted(spaces_chunk_create, flags)); }

  /// Removes the shared chunk that has this name, with all its data. Returns false if there is none. To remove a file
  /// chunk, delete its file.
  /// @throws Error with SPACES_ERR_BUSY while clients are attached, or with SPACES_ERR_PERMISSION,
  /// SPACES_ERR_INCOMPATIBLE, SPACES_ERR_CORRUPT or SPACES_ERR_BAD_ARGUMENT.
  static bool remove(const std::string& name) {
    if (detail::muted(spaces_chunk_remove, detail::c_name(name)) != 0) return true;
    if (spaces_last_error() == SPACES_ERR_NOT_FOUND) return false;
    throw Error::last();
  }

  /// Gives the handle for the C interface. This Chunk still owns it.
  [[nodiscard]] SpacesChunk handle() const noexcept { return handle_; }

  /// Gives up the handle without closing it, and leaves this Chunk empty.
  [[nodiscard]] SpacesChunk release() noexcept { return std::exchange(handle_, nullptr); }

  /// Tells whether this Chunk owns a handle.
  explicit operator bool() const noexcept { return handle_ != nullptr; }

  /// Allocates a block of at least `size` bytes, aligned to 16. `flags` are `SPACES_FLAG_` values.
  /// @throws BadAlloc with SPACES_ERR_OUT_OF_MEMORY or one of the `SPACES_ERR_EXCEEDED_` codes.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT, or with SPACES_ERR_LIMIT or SPACES_ERR_UNSUPPORTED if a lease is
  /// refused.
  [[nodiscard]] void* allocate(std::size_t size, unsigned flags = 0) {
    return detail::allocate(handle_, size, detail::kBlockAlignment, flags);
  }

  /// Allocates a block of at least `size` bytes, aligned to 16, or returns null. It does not throw: spaces_last_error()
  /// then has one of the codes of spaces_chunk_alloc(). `flags` are `SPACES_FLAG_` values.
  [[nodiscard]] void* try_allocate(std::size_t size, unsigned flags = 0) {
    return detail::try_allocate(handle_, size, detail::kBlockAlignment, flags);
  }

  /// Allocates a block of at least `size` bytes at a multiple of `alignment`, which is a power of two.
  /// @throws BadAlloc with SPACES_ERR_OUT_OF_MEMORY or one of the `SPACES_ERR_EXCEEDED_` codes.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT, or with SPACES_ERR_LIMIT or SPACES_ERR_UNSUPPORTED if a lease is
  /// refused.
  [[nodiscard]] void* allocate_aligned(std::size_t size, std::size_t alignment, unsigned flags = 0) {
    return detail::allocate(handle_, size, alignment, flags);
  }

  /// Frees a block of any chunk, whichever process allocated it. It runs no destructor.
  /// @throws Error with SPACES_ERR_DOUBLE_FREE or SPACES_ERR_BAD_POINTER.
  static void deallocate(void* block) { detail::checked(spaces_chunk_free, block); }

  /// Ends this process's lease on a block of any chunk. Call it before another process can learn the block's address.
  /// @throws Error with SPACES_ERR_CONFLICT if another process holds the lease, SPACES_ERR_BAD_POINTER, or
  /// SPACES_ERR_UNSUPPORTED in a private chunk.
  static void publish(void* block) { detail::checked(spaces_chunk_publish, block); }

  /// Leases a published block of any chunk to this process. Call it only after no other process can reach the block.
  /// @throws Error with SPACES_ERR_CONFLICT if another process holds the lease, SPACES_ERR_LIMIT,
  /// SPACES_ERR_BAD_POINTER, or SPACES_ERR_UNSUPPORTED in a private chunk.
  static void claim(void* block) { detail::checked(spaces_chunk_claim, block); }

  /// Constructs an object with no name in the chunk. An aggregate is built with braces, so its arguments must not
  /// narrow. If the constructor throws, the block is freed.
  /// @throws BadAlloc with SPACES_ERR_OUT_OF_MEMORY or one of the `SPACES_ERR_EXCEEDED_` codes.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  template <typename T, typename... Arguments>
  [[nodiscard]] unique_ptr<T> make(Arguments&&... arguments) {
    void* const block = allocate_aligned(sizeof(T), detail::block_alignment(alignof(T)));
    return unique_ptr<T>(detail::construct_in<T>(block, std::forward<Arguments>(arguments)...));
  }

  /// Gives the object under a root, or null if there is none. Types are not recorded, so the caller must name the right
  /// one. The object is never one that is still being constructed.
  /// @throws Error with SPACES_ERR_INCOMPATIBLE if the block is too small for a T, SPACES_ERR_BAD_ARGUMENT for a bad
  /// name, or SPACES_ERR_UNSUPPORTED in a private chunk.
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

  /// Gives the object under a root, and first constructs it if there is none. An aggregate is built with braces, so its
  /// arguments must not narrow.
  /// Of several racing callers, one runs the constructor while it holds the chunk's lock, and all get that object. If
  /// the constructor throws or its process dies, the object's block is freed and the next caller constructs. Blocks
  /// that a dead constructor had allocated itself stay, since it may have linked them elsewhere.
  /// @throws BadAlloc with SPACES_ERR_OUT_OF_MEMORY or one of the `SPACES_ERR_EXCEEDED_` codes.
  /// @throws Error with SPACES_ERR_LIMIT if all roots are taken, SPACES_ERR_INCOMPATIBLE if the existing block is too
  /// small for a T, SPACES_ERR_CONFLICT if spaces_chunk_set_root() set the root meanwhile, SPACES_ERR_BAD_ARGUMENT for
  /// a bad name, or SPACES_ERR_UNSUPPORTED in a private chunk.
  template <typename T, typename... Arguments>
  T* find_or_construct(const std::string& name, Arguments&&... arguments) {
    if (T* const found = find<T>(name)) return found;
    const BorrowedLock lock(handle_);
    if (T* const found = find<T>(name)) return found;
    unique_ptr<T> made(detail::construct_in<T>(lease(sizeof(T), alignof(T)), std::forward<Arguments>(arguments)...));
    detail::checked(spaces_chunk_set_root, handle_, name.c_str(), nullptr, made.get());
    return made.release();
  }

  /// Constructs an object under a new root, while it holds the chunk's lock. An aggregate is built with braces, so its
  /// arguments must not narrow. If the constructor throws or its process dies, the object's block is freed.
  /// @throws BadAlloc with SPACES_ERR_OUT_OF_MEMORY or one of the `SPACES_ERR_EXCEEDED_` codes.
  /// @throws Error with SPACES_ERR_EXISTS if the name is taken, SPACES_ERR_LIMIT if all roots are taken,
  /// SPACES_ERR_BAD_ARGUMENT for a bad name, or SPACES_ERR_UNSUPPORTED in a private chunk.
  template <typename T, typename... Arguments>
  T* construct(const std::string& name, Arguments&&... arguments) {
    const BorrowedLock lock(handle_);
    if (get_root(name) != nullptr) throw Error(SPACES_ERR_EXISTS, "root \"" + name + "\" exists");
    return find_or_construct<T>(name, std::forward<Arguments>(arguments)...);
  }

  /// Removes a root, then destroys and frees its object. No process may still be using the object. A death just after
  /// the root is removed leaks the object.
  /// Returns false if there is no such root. Of several racing callers, one gets true.
  /// @throws Error with SPACES_ERR_INCOMPATIBLE if the block is too small for a T, SPACES_ERR_BAD_ARGUMENT for a bad
  /// name, or SPACES_ERR_UNSUPPORTED in a private chunk.
  template <typename T>
  bool destroy(const std::string& name) {
    const BorrowedLock lock(handle_);
    T* const found = find<T>(name);
    if (found == nullptr) return false;
    detail::checked(spaces_chunk_set_root, handle_, name.c_str(), found, nullptr);
    detail::muted(spaces_chunk_claim, found);  // so that the block is freed if the destructor's process dies
    Delete<T>()(found);
    return true;
  }

  /// Converts a pointer into an offset, which means the same wherever the chunk is mapped. Null gives 0.
  /// @throws Error with SPACES_ERR_BAD_POINTER if it is outside the chunk, or SPACES_ERR_UNSUPPORTED in a private
  /// chunk.
  [[nodiscard]] std::size_t offset(const void* pointer) const {
    return detail::checked(spaces_chunk_offset, handle_, pointer);
  }

  /// Converts an offset into a pointer for this process. 0 gives null. It does not check that a live block is there.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if the offset is outside the chunk, or SPACES_ERR_UNSUPPORTED in a
  /// private chunk.
  template <typename T = void>
  [[nodiscard]] T* at(std::size_t offset) const {
    return offset == 0 ? nullptr : static_cast<T*>(detail::checked(spaces_chunk_at, handle_, offset));
  }

  /// Counts the chunk's live blocks.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  [[nodiscard]] std::size_t count() const { return detail::checked(spaces_chunk_count, handle_); }

  /// Gives the chunk's totals.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  [[nodiscard]] SpacesChunkStats stats() const {
    SpacesChunkStats stats{};
    stats.structSize = sizeof stats;
    detail::checked(spaces_chunk_stats, handle_, &stats);
    return stats;
  }

  /// Validates the chunk's metadata, even while others use the chunk.
  /// @throws Error with SPACES_ERR_CORRUPT if it is damaged, or SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  void check() const { detail::checked(spaces_chunk_check, handle_); }

  /// Sets the most that the footprint may grow to, for every process, and returns the previous ceiling. 0 is no
  /// ceiling. A ceiling below the footprint frees nothing.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  std::size_t set_ceiling(std::size_t ceiling) { return detail::checked(spaces_chunk_set_ceiling, handle_, ceiling); }

  /// Gives the chunk's `SPACES_CHUNK_` flags.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  [[nodiscard]] unsigned flags() const { return static_cast<unsigned>(detail::checked(spaces_chunk_flags, handle_)); }

  /// Gives free pages back to the kernel, down to the floor, and returns by how many bytes the footprint fell.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  std::size_t shrink() {
    // The call's own 0 does not tell a failure.
    if ((flags() & SPACES_CHUNK_READ_ONLY) == 0) return spaces_chunk_shrink(handle_);
    detail::muted(spaces_chunk_shrink, handle_);
    throw Error::last();
  }

  /// Frees the leased blocks of dead clients now, and returns how many it freed.
  /// @throws Error with SPACES_ERR_UNSUPPORTED in a private chunk, or SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  std::size_t reap() { return detail::checked(spaces_chunk_reap, handle_); }

  /// Gives the bytes of memory that the chunk holds: metadata, slabs, and free pages that it has not given back.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if this Chunk is empty.
  [[nodiscard]] std::size_t footprint() const { return detail::checked(spaces_chunk_size, handle_); }

  /// Gives a range over the chunk's live blocks. Blocks that others allocate or free meanwhile may be missed, unless
  /// the caller holds a Lock.
  [[nodiscard]] Blocks blocks() const noexcept { return Blocks(handle_); }

 private:
  // Holds the chunk's lock inside a member function. If the last holder died, the next spaces::Lock is still told.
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

  // Allocates a leased block. When the table of clients is full no lease can be had, so it takes a published one.
  void* lease(std::size_t size, std::size_t alignment) {
    void* const block = detail::try_allocate(handle_, size, detail::block_alignment(alignment), SPACES_FLAG_LEASED);
    if (block != nullptr) return block;
    if (spaces_last_error() != SPACES_ERR_LIMIT) detail::throw_allocation_failure();
    return allocate_aligned(size, detail::block_alignment(alignment));
  }

  SpacesChunk handle_ = nullptr;
};

/// Holds a chunk's lock for a scope. While it is held, every other thread's call on the chunk waits. The lock is
/// recursive, and works across processes.
class Lock {
 public:
  /// Takes the chunk's lock, and waits for it with no timeout. Test recovered() before using the data that it guards.
  /// @throws Error with SPACES_ERR_BAD_ARGUMENT if `chunk` is empty.
  [[nodiscard]] explicit Lock(const Chunk& chunk)
      : chunk_(chunk.handle()), result_(detail::checked(spaces_chunk_lock, chunk_)) {}
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;

  /// Releases the lock. If recovered() is true and an exception ends the scope, the next holder is told of the death
  /// too.
  ~Lock() {
    const bool is_cut_short = recovered() && std::uncaught_exceptions() > exceptions_;
    is_cut_short ? spaces_chunk_abandon_lock(chunk_) : spaces_chunk_unlock(chunk_);
  }

  /// Tells whether the last holder died holding the lock. The chunk is sound, but the data that the lock guards may be
  /// half changed. Only this holder is told, so it must repair that data.
  [[nodiscard]] bool recovered() const noexcept { return result_ == SPACES_LOCK_RECOVERED; }

 private:
  SpacesChunk chunk_;
  int result_;
  int exceptions_ = recovered() ? std::uncaught_exceptions() : 0;
};

/// @}

}  // namespace spaces

#endif
