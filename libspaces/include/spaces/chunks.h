#ifndef SPACES_CHUNKS_H
#define SPACES_CHUNKS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-chunks Opening, creating and closing chunks
 * @details A chunk is a heap. A shared chunk lies in a System V segment, a file chunk in a mapped file, a private chunk
 * in this process's own memory, and an area chunk in memory that the caller provides.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** @name Flags of a chunk
 * @{ */
#define SPACES_CHUNK_SHARED 0x0001U /**< Other processes can attach the chunk. The calls that share one imply it. */
/** Threads may use a private chunk at the same time. Every other kind of chunk always allows that. */
#define SPACES_CHUNK_SERIALIZE 0x0002U
#define SPACES_CHUNK_VIRTUAL_LOCK 0x0004U /**< The chunk's pages are never swapped out. */
#define SPACES_CHUNK_ZERO_INIT 0x0008U    /**< Every new block is zeroed. */
#define SPACES_CHUNK_AREA 0x0010U         /**< The chunk lies in the caller's memory. The area calls imply it. */
#define SPACES_CHUNK_FILE_MAPPING 0x0020U /**< The chunk lies in a file, and its name is that file's path. */
#define SPACES_CHUNK_PERSIST 0x0100U      /**< A shared chunk stays when its last client detaches. */
/** The chunk is mapped at another address if its own is taken. Store offsets in it, not pointers. */
#define SPACES_CHUNK_RELOCATABLE 0x0200U
#define SPACES_CHUNK_CREATE_ONLY 0x0400U  /**< spaces_chunk_open() fails if the chunk exists. */
#define SPACES_CHUNK_REQUIRE_SIZE 0x0800U /**< spaces_chunk_open() fails if the chunk is smaller than `size`. */
#define SPACES_CHUNK_DEBUG 0x1000U        /**< A private chunk reports how it is misused, with stack traces. */
/** spaces_chunk_open() creates a missing chunk from its `ceiling` alone, with room to raise that 16-fold. */
#define SPACES_CHUNK_GROWABLE 0x2000U
/** spaces_chunk_open() needs only read permission, and gives a handle that refuses every call that would write. */
#define SPACES_CHUNK_READ_ONLY 0x4000U
#define SPACES_CHUNK_DEFAULT 0x8000U /**< The usual settings. For a private chunk, SPACES_CHUNK_SERIALIZE. */
/** @} */

/** How spaces_chunk_open() opens a chunk. Zero means the default in every field. */
typedef struct SpacesOpenOptions {
  size_t structSize; /**< Set it to sizeof(SpacesOpenOptions), so that later releases can add fields. */
  size_t size;       /**< If not 0, a missing chunk is created with this many bytes: at least 1 MiB, at most 4 TiB. */
  size_t ceiling;    /**< The ceiling of a chunk that this call creates. By default it has none. */
  unsigned flags;    /**< A combination of the `SPACES_CHUNK_` flags. */
  unsigned mode;     /**< The permissions of a chunk that this call creates. The default is 0600. */
  unsigned waitMs;   /**< How many milliseconds to wait for another process to create the chunk. */
  /** How many milliseconds this call, and each later one of this process on the chunk, may wait for a lock that another
   * thread or process holds. A call that waits longer fails with SPACES_ERR_TIMEOUT, and its message names the holder.
   * By default calls wait for ever. A later open that gives a timeout replaces it. */
  unsigned long long timeoutMs;
} SpacesOpenOptions;

/** Attaches the shared chunk that has this name, and creates it if it is missing and the options say how large. A chunk
 * that exists keeps its own size, ceiling and mode. If it is smaller than the size given, the call prints one warning
 * and succeeds. The handle is valid only in this process and its forked children, so never store it in a chunk.
 *
 * To create a chunk, give SPACES_CHUNK_GROWABLE and a `ceiling`, which is the most memory that it may take. Its size is
 * then 20 times the ceiling, up to 4 TiB, so that spaces_chunk_set_ceiling() can later raise the ceiling 16-fold. Size
 * is only address space. Or give a `size`, which is used as it is, with or without that flag. With neither the flag nor
 * a size, the call only attaches. If you give no size, SPACES_CHUNK_REQUIRE_SIZE refuses an existing chunk whose size
 * is below `ceiling`.
 *
 * `name` has 1 to 63 bytes, holds no '/', and does not start with "0x" or "id:". With SPACES_CHUNK_FILE_MAPPING it is a
 * path instead, and the chunk lives in that file. `options` may be NULL, which only attaches. When several processes
 * race to create a chunk, one creates it and the others attach it. A process that opens a chunk twice gets the same
 * handle, and must call spaces_chunk_destroy() twice.
 *
 * With SPACES_CHUNK_READ_ONLY the call needs only read permission, and never creates the chunk. The process is not a
 * client: it writes nothing to the chunk, neither takes nor waits for a lock, and does not keep the chunk from being
 * removed. Calls that only look work, such as spaces_chunk_get_root(). Every call that would allocate, free, lease,
 * lock, or change a root or a setting fails with SPACES_ERR_PERMISSION. A store into a block raises SIGSEGV, and so
 * does changing an arena that lies in the chunk. A process that opens a chunk both ways gets two handles, and calls
 * that take only a pointer then go to the writable one. In a forked child that inherited the writable handle and then
 * opened the chunk read-only, they do so only once it has used that handle.
 *
 * @return The chunk's handle, or NULL on failure.
 * @errors
 * - SPACES_ERR_NOT_FOUND: there is no such chunk, and neither a size nor SPACES_CHUNK_GROWABLE was given.
 * - SPACES_ERR_EXISTS: SPACES_CHUNK_CREATE_ONLY was given and the chunk exists, or another chunk has this name's key.
 * - SPACES_ERR_PERMISSION: the chunk's mode does not let this user read and write it, or with SPACES_CHUNK_READ_ONLY
 *   read it.
 * - SPACES_ERR_BUSY: another process is still creating or opening the chunk, and has not finished in time. Or a
 *   program built with Spaces 0.1.0 uses it from another PID namespace.
 * - SPACES_ERR_LIMIT: the chunk has no room for another PID namespace.
 * - SPACES_ERR_ADDRESS_TAKEN: this process has something else at the chunk's address.
 * - SPACES_ERR_TIMEOUT: `timeoutMs` ran out while another process held the allocator's mutex.
 * - SPACES_ERR_CORRUPT: the chunk's header is damaged.
 * - SPACES_ERR_INCOMPATIBLE: it is not a chunk, has a newer format, or is smaller than
 *   SPACES_CHUNK_REQUIRE_SIZE allows.
 * - SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT or SPACES_ERR_SYSTEM: the system refused. The message names the limit or
 *   the system call.
 * - SPACES_ERR_BAD_ARGUMENT: the name, size, ceiling, mode, flags or `structSize` is not valid, or
 *   SPACES_CHUNK_READ_ONLY was given with a size, SPACES_CHUNK_GROWABLE or SPACES_CHUNK_CREATE_ONLY.
 */
SPACES_API SpacesChunk spaces_chunk_open(const char* name, const SpacesOpenOptions* options);

/** Closes a chunk's handle. No other thread may be using the handle, and this process must not touch the chunk's blocks
 * afterwards.
 *
 * A private or area chunk ends, with all its blocks. From a shared or file chunk this process detaches, and its leased
 * blocks are freed. The last client to detach removes a shared chunk, unless it has SPACES_CHUNK_PERSIST. A file chunk
 * is written out and kept. A chunk that this process opened several times stays open until it is closed as often. A
 * process that exits without this call counts as dead, and does not remove the chunk.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 * - SPACES_ERR_BAD_ARGUMENT: `chunk` is the default chunk. Use spaces_free_default_chunk().
 */
SPACES_API int spaces_chunk_destroy(SpacesChunk chunk);

/** Removes the shared chunk that has this name, with all its data. It refuses while any client is attached, this
 * process included. To remove a file chunk, delete its file.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_NOT_FOUND: there is no such chunk.
 * - SPACES_ERR_BUSY: a client is attached, or the creator is still at work.
 * - SPACES_ERR_PERMISSION: this user may not remove the chunk.
 * - SPACES_ERR_INCOMPATIBLE or SPACES_ERR_CORRUPT: the segment is not a chunk that this process can use.
 * - SPACES_ERR_BAD_ARGUMENT: the name is not valid.
 */
SPACES_API int spaces_chunk_remove(const char* name);

/** Creates a private chunk, which grows as needed in this process's own memory. Threads may use it at the same time
 * only if `flags` has SPACES_CHUNK_SERIALIZE or SPACES_CHUNK_DEFAULT.
 *
 * `flags` may also have SPACES_CHUNK_ZERO_INIT, SPACES_CHUNK_VIRTUAL_LOCK and SPACES_CHUNK_DEBUG.
 * spaces_chunk_destroy() frees all the chunk's blocks at once.
 *
 * @return The chunk's handle, or NULL on failure.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY or SPACES_ERR_EXCEEDED_HEAP_LIMIT: there is no memory for the chunk.
 * - SPACES_ERR_LIMIT: this process has too many chunks.
 * - SPACES_ERR_UNSUPPORTED: a debug chunk cannot have SPACES_CHUNK_VIRTUAL_LOCK.
 * - SPACES_ERR_BAD_ARGUMENT: a flag does not apply to a private chunk.
 */
SPACES_API SpacesChunk spaces_chunk_create(unsigned flags);

/** Creates a private chunk that is a pool of blocks of one size, for spaces_chunk_alloc_fixed(). Threads may use it at
 * the same time only if `flags` has SPACES_CHUNK_SERIALIZE or SPACES_CHUNK_DEFAULT.
 *
 * `block_size` is rounded up to 4, or to a multiple of 8. The pool starts with room for `count` blocks, and grows
 * beyond that as needed. `flags` may also have SPACES_CHUNK_ZERO_INIT, SPACES_CHUNK_VIRTUAL_LOCK and
 * SPACES_CHUNK_DEBUG.
 *
 * @return The chunk's handle, or NULL on failure.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY or SPACES_ERR_EXCEEDED_HEAP_LIMIT: there is no memory for the chunk.
 * - SPACES_ERR_LIMIT: this process has too many chunks.
 * - SPACES_ERR_UNSUPPORTED: a debug chunk cannot have SPACES_CHUNK_VIRTUAL_LOCK.
 * - SPACES_ERR_BAD_ARGUMENT: `block_size` is 0, or a flag does not apply to a private chunk.
 */
SPACES_API SpacesChunk spaces_chunk_create_fixed(unsigned short block_size, size_t count, unsigned flags);

/** Creates a shared chunk under a System V key. `name` is not a string: pass the key as `(const char *)(intptr_t)key`.
 * For a text name, use spaces_chunk_open().
 *
 * The chunk has mode 0600, and `size` is raised to at least 1 MiB. A segment whose creator died before finishing it is
 * replaced. `flags` may have SPACES_CHUNK_PERSIST, SPACES_CHUNK_RELOCATABLE, SPACES_CHUNK_ZERO_INIT and
 * SPACES_CHUNK_VIRTUAL_LOCK.
 *
 * @return The chunk's handle, or NULL on failure.
 * @errors
 * - SPACES_ERR_EXISTS: a segment has that key.
 * - SPACES_ERR_ADDRESS_TAKEN: this process has no free address range for the chunk.
 * - SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT or SPACES_ERR_SYSTEM: the system refused. The message names the limit or
 *   the system call.
 * - SPACES_ERR_BAD_ARGUMENT: the key is 0 or looks like a string, the size is over 4 TiB, or a flag does not apply.
 */
SPACES_API SpacesChunk spaces_chunk_create_shared(const char* name, size_t size, unsigned flags);

/** Attaches the shared chunk that has a System V key. `name` is not a string: pass the key as `(const char
 * *)(intptr_t)key`, and NULL for `chunk`.
 *
 * If `name` is NULL, the call attaches the open handle `chunk` once more. A process that attaches a chunk twice gets
 * the same handle, and must call spaces_chunk_destroy() twice.
 *
 * @return The chunk's handle, or NULL on failure.
 * @errors
 * - SPACES_ERR_NOT_FOUND: no chunk has that key.
 * - SPACES_ERR_PERMISSION: the chunk's mode does not let this user read and write it.
 * - SPACES_ERR_BUSY: another process is still creating or opening the chunk, and has not finished in time. Or a
 *   program built with Spaces 0.1.0 uses it from another PID namespace.
 * - SPACES_ERR_LIMIT: the chunk has no room for another PID namespace.
 * - SPACES_ERR_ADDRESS_TAKEN: this process has something else at the chunk's address.
 * - SPACES_ERR_CORRUPT: the chunk's header is damaged.
 * - SPACES_ERR_INCOMPATIBLE: it is not a chunk, or has a newer format.
 * - SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_LIMIT or SPACES_ERR_SYSTEM: the system refused. The message names the limit or
 *   the system call.
 * - SPACES_ERR_BAD_ARGUMENT: the key is 0 or looks like a string, or `chunk` is an area chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a private chunk or the default chunk.
 */
SPACES_API SpacesChunk spaces_chunk_attach_shared(SpacesChunk chunk, const char* name);

/** Computes the System V key that a chunk of this name gets by default. The chunk need not exist, and one that
 * `spacesd` or `spacesctl` made may have another key.
 *
 * @return The key, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: the name is not a valid name for a chunk.
 */
SPACES_API int spaces_key(const char* name);

/** Creates a chunk inside memory that the caller provides. The memory must outlive the chunk, and what it held is lost.
 *
 * The area may start at any address, and has 8 KiB to 4 TiB. Any threads may use the chunk at the same time. `flags`
 * may have SPACES_CHUNK_ZERO_INIT and SPACES_CHUNK_VIRTUAL_LOCK.
 *
 * @return The chunk's handle, or NULL on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `addr` is NULL, the size is out of range, or a flag does not apply.
 * - SPACES_ERR_LIMIT: the memory cannot be locked.
 * - SPACES_ERR_OUT_OF_MEMORY: this process has no memory for the chunk's handle.
 */
SPACES_API SpacesChunk spaces_chunk_create_area(void* addr, size_t size, unsigned flags);

/** Creates a chunk inside memory that the caller provides, and ignores `security`. The memory must outlive the chunk,
 * and what it held is lost.
 *
 * `security` is for other operating systems. The area may start at any address, and has 8 KiB to 4 TiB. `flags` may
 * have SPACES_CHUNK_ZERO_INIT and SPACES_CHUNK_VIRTUAL_LOCK.
 *
 * @return The chunk's handle, or NULL on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `addr` is NULL, the size is out of range, or a flag does not apply.
 * - SPACES_ERR_LIMIT: the memory cannot be locked.
 * - SPACES_ERR_OUT_OF_MEMORY: this process has no memory for the chunk's handle.
 */
SPACES_API SpacesChunk spaces_chunk_create_area_ex(void* addr, size_t size, unsigned flags, void* security);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
