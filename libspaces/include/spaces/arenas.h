#ifndef SPACES_ARENAS_H
#define SPACES_ARENAS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-arenas Many small allocations that are freed together
 * @details An arena takes blocks from a chunk, cuts pieces called uses from them, and frees them only all together. The
 * program keeps a pointer to the arena, its head, which starts as NULL and does not change from the first use until the
 * arena is freed. One thread at a time may change an arena. Any thread may take or drop a reference.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** An arena. Its fields are the library's. They are visible so that spaces_arena_use() can be inlined, and they will
 * never change. */
typedef struct SpacesArena {
  size_t reserved_end;  /**< The end of the newest block, as a distance from the arena. */
  size_t reserved_room; /**< The unused bytes before that end, a multiple of 8. */
} SpacesArena;

/** A point in an arena's history, from spaces_arena_mark(). It means the same in every process. */
typedef struct SpacesArenaMark {
  size_t reserved_position; /**< For the library's use. */
} SpacesArenaMark;

/** Allocates `size` bytes in an arena, aligned to 8. They cannot be freed by themselves. If `*head` is NULL, the call
 * creates an arena in the default chunk.
 *
 * If a new block is needed, it has `block_size` bytes (4096 for 0), or more if the use needs more.
 *
 * @return The bytes, or NULL on failure, which leaves the arena as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` is NULL.
 */
SPACES_API void* spaces_arena_use(SpacesArena** head, size_t size, size_t block_size);

/** Frees an arena and all its uses, and sets `*head` to NULL. It ignores references that others still hold. If `*head`
 * is NULL, it does nothing.
 *
 * @errors
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` is NULL.
 */
SPACES_API void spaces_arena_free(SpacesArena** head);

/** Creates an empty arena that takes its blocks from `chunk`. The arena ends when the chunk does. Its blocks are not
 * leased, so they outlive this process.
 *
 * In a shared chunk, any process may read, use or free the arena, wherever it has the chunk mapped.
 *
 * @return The arena's head, or NULL on failure.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API SpacesArena* spaces_arena_create_in(SpacesChunk chunk);

/** Allocates `size` zeroed bytes in an arena, aligned to 8. They cannot be freed by themselves. If `*head` is NULL, the
 * call creates an arena in the default chunk.
 *
 * If a new block is needed, it has `block_size` bytes (4096 for 0), or more if the use needs more.
 *
 * @return The bytes, or NULL on failure, which leaves the arena as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` is NULL.
 */
SPACES_API void* spaces_arena_use_zero(SpacesArena** head, size_t size, size_t block_size);

/** Allocates `size` bytes in an arena, and looks for room in earlier blocks before it takes a new one. The search goes
 * back to the last mark, and takes longer in a larger arena. The bytes are aligned to 8. They cannot be freed by
 * themselves. If `*head` is NULL, the call creates an arena in the default chunk.
 *
 * If a new block is needed, it has `block_size` bytes (4096 for 0), or more if the use needs more.
 *
 * @return The bytes, or NULL on failure, which leaves the arena as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` is NULL.
 */
SPACES_API void* spaces_arena_use_backfill(SpacesArena** head, size_t size, size_t block_size);

/** Allocates `size` bytes in an arena, at a multiple of `alignment`. They cannot be freed by themselves. If `*head` is
 * NULL, the call creates an arena in the default chunk.
 *
 * If a new block is needed, it has `block_size` bytes (4096 for 0), or more if the use needs more.
 *
 * @return The bytes, or NULL on failure, which leaves the arena as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` is NULL.
 * - SPACES_ERR_BAD_ARGUMENT: `alignment` is not a power of two.
 */
SPACES_API void* spaces_arena_use_aligned(SpacesArena** head, size_t size, size_t alignment, size_t block_size);

/** Copies a string into an arena. The copy cannot be freed by itself. If `*head` is NULL, the call creates an arena in
 * the default chunk.
 *
 * @return The copy, or NULL on failure, which leaves the arena as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` or `text` is NULL.
 */
SPACES_API char* spaces_arena_strdup(SpacesArena** head, const char* text);

/** Copies at most `length` bytes of a string into an arena, and adds a terminator. The copy cannot be freed by itself.
 * If `*head` is NULL, the call creates an arena in the default chunk.
 *
 * @return The copy, or NULL on failure, which leaves the arena as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` or `text` is NULL.
 */
SPACES_API char* spaces_arena_strndup(SpacesArena** head, const char* text, size_t length);

/** Resizes a use from `size` to `new_size` bytes, and keeps its contents. The use may move. `size` must be its present
 * size, which the arena does not record.
 *
 * The last use grows in place while its block has room, unless a mark follows it. Any other use that grows is copied.
 * If `old_use` is NULL, the call makes a new use.
 *
 * @return The use's address, or NULL on failure, which leaves the use as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_POINTER: `*head` has been freed, or is not an arena.
 * - SPACES_ERR_BAD_ARGUMENT: `head` is NULL.
 */
SPACES_API void* spaces_arena_extend(SpacesArena** head, void* old_use, size_t size, size_t new_size);

/** Records an arena's present point, for spaces_arena_rewind(). Uses made before a mark are no longer extended in place
 * or backfilled. The mark of a NULL arena is the start of any arena.
 *
 * @return The mark. After a failure, it is one that no rewind accepts.
 * @errors
 * - SPACES_ERR_BAD_POINTER: `arena` has been freed, or is not an arena.
 */
SPACES_API SpacesArenaMark spaces_arena_mark(SpacesArena* arena);

/** Frees the uses made since a mark, and gives their blocks back to the chunk. Later marks become invalid. An invalid
 * mark, or another arena's, is noticed only if it lies beyond the arena's uses.
 *
 * This mark and earlier ones stay valid.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: the mark lies beyond the arena's uses.
 * - SPACES_ERR_BAD_POINTER: `arena` has been freed, or is not an arena.
 */
SPACES_API int spaces_arena_rewind(SpacesArena* arena, SpacesArenaMark mark);

/** Counts one more holder of an arena. An arena starts with no holder, so its creator must take a reference too. A
 * process's references are not dropped when it dies.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_LIMIT: the arena already has 4,294,967,295 references.
 * - SPACES_ERR_BAD_POINTER: `arena` is NULL, has been freed, or is not an arena.
 */
SPACES_API int spaces_arena_reference(SpacesArena* arena);

/** Counts one holder fewer, and frees the arena if that was the last. Only the call that frees the arena sets its
 * `*head` to NULL.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: the arena has no reference, or `head` is NULL.
 * - SPACES_ERR_BAD_POINTER: `*head` is NULL, has been freed, or is not an arena.
 */
SPACES_API int spaces_arena_unreference(SpacesArena** head);

/** Gives the bytes in all of an arena's blocks.
 *
 * @return The bytes, which are 0 for NULL, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_POINTER: `arena` has been freed, or is not an arena.
 */
SPACES_API size_t spaces_arena_total_alloc(const SpacesArena* arena);

/** Gives the bytes in an arena's uses, with their padding. It visits every block.
 *
 * @return The bytes, which are 0 for NULL, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_POINTER: `arena` has been freed, or is not an arena.
 */
SPACES_API size_t spaces_arena_total_used(const SpacesArena* arena);

/** Gives the bytes in the headers of an arena's blocks. It visits every block.
 *
 * @return The bytes, which are 0 for NULL, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_POINTER: `arena` has been freed, or is not an arena.
 */
SPACES_API size_t spaces_arena_total_overhead(const SpacesArena* arena);

/** @cond */
#ifdef __cplusplus
#define SPACES_REINTERPRET(type, value) reinterpret_cast<type>(value)
#else
#define SPACES_REINTERPRET(type, value) ((type)(value))
#endif

/* A call of spaces_arena_use compiles to this. To call the library's function instead, put its name in parentheses. */
static __inline__ void* spaces_arena_use_inline(SpacesArena** head, size_t size, size_t block_size) {
  if (__builtin_expect(head && *head && size <= (*head)->reserved_room, 1)) {
    SpacesArena* const arena = *head;
    const size_t room = arena->reserved_room;
    const size_t start = SPACES_REINTERPRET(size_t, arena) + arena->reserved_end - room;
    arena->reserved_room = room - ((size + 7) & ~7UL);
    __builtin_prefetch(SPACES_REINTERPRET(void*, start + 1024), 1);
    return SPACES_REINTERPRET(void*, start);
  }
  return spaces_arena_use(head, size, block_size);
}
#define spaces_arena_use(...) spaces_arena_use_inline(__VA_ARGS__)
#undef SPACES_REINTERPRET
/** @endcond */

/** @} */

#ifdef __cplusplus
}
#endif

#endif
