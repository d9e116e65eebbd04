#ifndef SPACES_PROCESS_H
#define SPACES_PROCESS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-process The process's options, its private memory, and the library's version
 * @details The default chunk and all private chunks take their memory from one page pool. These calls tune that pool.
 * They do not affect shared, file or area chunks.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** The library's version, packed into one number. */
typedef unsigned SpacesVersion;
#define SPACES_MAJOR_VERSION(version) (((version) >> 16) & 0xffU) /**< The first part of a SpacesVersion. */
#define SPACES_MINOR_VERSION(version) (((version) >> 8) & 0xffU)  /**< The second part of a SpacesVersion. */
#define SPACES_UPDATE_VERSION(version) ((version)&0xffU)          /**< The third part of a SpacesVersion. */

/** The page pool's settings and totals, from spaces_process_info(). */
typedef struct SpacesProcessInfo {
  size_t growIncrement;       /**< The option `grow_increment`. */
  size_t freeBytes;           /**< The option `free_bytes`. */
  size_t largeBlockThreshold; /**< The option `large_threshold`. */
  size_t heapLimit;           /**< The option `heap_limit`. */
  size_t heapTotal;           /**< The bytes held for the default chunk and all private chunks, with metadata. */
  size_t totalFree;           /**< The part of `heapTotal` that is in free pages, which any chunk may take. */
  int useMunmap;              /**< The option `use_munmap`. */
  int coelesceSystemAllocs;   /**< The option `coalesce_allocs`. */
} SpacesProcessInfo;

/** A source of memory in place of mmap(). Its functions may be called with a lock held, and must not use Spaces. */
typedef struct SpacesMapper {
  /** Gives `size` bytes at a multiple of `alignment`, or NULL. Both are multiples of 4096. The bytes need not be zero.
   */
  void* (*map)(size_t size, size_t alignment, void* context);
  /** Takes back exactly what one call of `map` gave. */
  void (*unmap)(void* address, size_t size, void* context);
  /** Is passed to both functions. */
  void* context;
} SpacesMapper;

/** Sets one of the process's options by its name, such as "thread_cache". `(size_t)-1` means unlimited.
 *
 * The environment sets the same options, as `SPACES_THREAD_CACHE` for example. The manual's pages on malloc and on
 * debugging list them.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: the value is out of range, or there is no such option. The message then lists the options.
 */
SPACES_API int spaces_process_set_option(const char* name, size_t value);

/** Stores the value of one of the process's options in `*value`. `(size_t)-1` means unlimited.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `value` is NULL, or there is no such option.
 */
SPACES_API int spaces_process_get_option(const char* name, size_t* value);

/** Fills `info` with the page pool's settings and totals.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `info` is NULL.
 */
SPACES_API int spaces_process_info(SpacesProcessInfo* info);

/** Sets the most memory that the default chunk and all private chunks may hold together. A limit below what they hold
 * frees nothing. This is the option `heap_limit`, for which 0 and `(size_t)-1` both mean no limit.
 *
 * @return The previous value. At first that is `(size_t)-1`, which here is not a failure.
 * @errors None.
 */
SPACES_API size_t spaces_process_set_heap_limit(size_t size);

/** Sets the most free memory that the page pool keeps. This is the option `free_bytes`, for which `(size_t)-1` means no
 * limit.
 *
 * @return The previous value. At first that is `(size_t)-1`, which here is not a failure.
 * @errors None.
 */
SPACES_API size_t spaces_process_set_free_bytes(size_t size);

/** Sets the least that the page pool takes from the system at a time. This is the option `grow_increment`, which is 1
 * MiB by default.
 *
 * @return The previous value, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `size` is over 1 TiB.
 */
SPACES_API size_t spaces_process_set_grow_increment(size_t size);

/** Sets the size above which a private block is a mapping of its own. This is the option `large_threshold`, which is 32
 * MiB by default.
 *
 * @return The previous value.
 * @errors None.
 */
SPACES_API size_t spaces_process_set_large_threshold(size_t size);

/** Sets whether the page pool gives back the addresses of free memory as well as its pages. This is the option
 * `use_munmap`, which is off by default.
 *
 * @return The previous setting, 1 or 0.
 * @errors None.
 */
SPACES_API int spaces_process_use_munmap(int enable);

/** Sets whether a private block may lie across two neighbouring mappings. This is the option `coalesce_allocs`, which
 * is on by default.
 *
 * @return The previous setting, 1 or 0.
 * @errors None.
 */
SPACES_API int spaces_process_coalesce_allocs(int enable);

/** Limits how much free memory the page pool keeps in runs of one length. A freed run whose length rounds up to
 * `page_multiple` times 64 KiB is kept only while the pool has at most `size` free bytes.
 *
 * @return The previous size, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `page_multiple` is not from 1 to 64.
 */
SPACES_API size_t spaces_process_set_page_cache_size(int page_multiple, size_t size);

/** Makes the page pool take new memory for blocks from your own functions. They must not use Spaces. Metadata still
 * comes from mmap().
 *
 * `*mapper` is copied. With NULL, new memory comes from the kernel again.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_LIMIT: the process has already used 254 different mappers.
 * - SPACES_ERR_BAD_ARGUMENT: `map` or `unmap` is NULL.
 */
SPACES_API int spaces_process_set_mapper(const SpacesMapper* mapper);

/** Empties every thread's malloc cache, and unmaps all free private memory. Live blocks stay.
 *
 * @errors None.
 */
SPACES_API void spaces_process_flush_all(void);

/** Stops fork() from waiting for the allocator's locks. The child of a threaded process must then not use Spaces. This
 * cannot be undone.
 *
 * @errors None.
 */
SPACES_API void spaces_process_disable_fork_handlers(void);

/** Gives the version of the library that is running. SPACES_MAJOR_VERSION(), SPACES_MINOR_VERSION() and
 * SPACES_UPDATE_VERSION() take it apart.
 *
 * @return The packed version.
 * @errors None.
 */
SPACES_API SpacesVersion spaces_version(void);

/** Counts one more user of the library, for spaces_shutdown(). No program needs to call it. If the default chunk
 * exists, the call applies `spaces_default_flags`, `spaces_default_page_size` and `spaces_default_block_size` to it.
 *
 * @return Always 1.
 * @errors
 * - SPACES_ERR_BUSY: `spaces_default_block_size` was changed while fixed blocks are live. The old size stays, and the
 *   error handler is not called.
 */
SPACES_API int spaces_init(void);

/** Undoes one spaces_init(), and gives all cached private memory back if that was the last. It closes nothing: chunks
 * and blocks stay valid.
 *
 * @return 1, or 0 if there is no spaces_init() to undo.
 * @errors None.
 */
SPACES_API int spaces_shutdown(void);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
