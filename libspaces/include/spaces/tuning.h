#ifndef SPACES_TUNING_H
#define SPACES_TUNING_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-tuning Changing how a chunk lays out its blocks
 * @details Few programs need these calls. A setting that a kind of chunk cannot change is still accepted if the chunk
 * has that value already. A debug chunk accepts the settings that tune speed or memory, and ignores them.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** How a private chunk treats small blocks. See spaces_chunk_set_small_allocator(). */
typedef enum SpacesSmallAllocator {
  SPACES_SMALL_NONE = 0, /**< Small sizes are rounded to size classes, as all others are. */
  SPACES_SMALL_V3 = 1,   /**< They are rounded to 16 bytes, and their empty pages stay with their size. */
  SPACES_SMALL_V5 = 2    /**< They are rounded to 16 bytes, and empty pages serve any size. This is the default. */
} SpacesSmallAllocator;

/** Sets the size of the blocks that spaces_chunk_alloc_fixed() gives. The size cannot change while any fixed block is
 * live. In a shared chunk it applies to every process.
 *
 * `size` is rounded up to 4, or to a multiple of 8.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BUSY: the chunk has live fixed blocks of another size.
 * - SPACES_ERR_BAD_ARGUMENT: `size` is 0.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_set_block_size(SpacesChunk chunk, unsigned short size);

/** Sets the longest run of memory that the small blocks of a private or default chunk share. `size` is rounded up to a
 * power of two, and kept between 4 KiB and the default of 64 KiB.
 *
 * @return The previous value, or 0 on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a shared, file or area chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API unsigned spaces_chunk_set_page_size(SpacesChunk chunk, unsigned size);

/** Sets whether the slabs of a private or default chunk start small. When it is on, which is the default, each size's
 * slabs start at 4 KiB and double up to the page size. When it is off, each slab has the whole page size.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a shared, file or area chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_set_page_resizing(SpacesChunk chunk, int enable);

/** Sets the least by which a private or default chunk grows. `inc` is rounded up to a multiple of 4 KiB, which is the
 * default, and is at most 1 GiB.
 *
 * @return The previous value, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a shared, file or area chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_set_grow_increment(SpacesChunk chunk, size_t inc);

/** Sets the size above which a block of a private or default chunk gets pages of its own. A `size` over 1 MiB counts as
 * 1 MiB.
 *
 * @return The previous value, or `(unsigned)SPACES_ERROR_RET` on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a shared, file or area chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API unsigned spaces_chunk_set_max_suballoc(SpacesChunk chunk, unsigned size);

/** Sets the size up to which a private chunk rounds blocks to 16 bytes. The default is 256. Larger blocks are rounded
 * up to a size class, by as much as a quarter.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is not a private chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_set_small_block_size(SpacesChunk chunk, unsigned short size);

/** Sets how a private chunk rounds small blocks, and whether their empty pages may serve other sizes.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `alg` is not a SpacesSmallAllocator.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is not a private chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_set_small_allocator(SpacesChunk chunk, SpacesSmallAllocator alg);

/** Sets over how many heaps a serialized private chunk spreads the threads that contend for it. The heaps share one
 * handle, ceiling and lock. The default is 256, and 0 counts as 1.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `count` is over 256.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is not a private chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_set_max_subchunks(SpacesChunk chunk, unsigned count);

/** Sets whether threads may use a private chunk at the same time. No other thread may be using the chunk during this
 * call.
 *
 * @return The previous setting, 1 or 0, or `(int)SPACES_ERROR_RET` on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is not a private chunk, and has another value.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_set_serialization(SpacesChunk chunk, int enable);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
