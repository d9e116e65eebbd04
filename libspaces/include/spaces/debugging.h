#ifndef SPACES_DEBUGGING_H
#define SPACES_DEBUGGING_H

#include "errors.h"
#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-debugging The debug heap's leak check, figures and reports
 * @details The debug heap serves a chunk that was made with SPACES_CHUNK_DEBUG, and the default chunk under the option
 * `debug`. A handler of your own receives its reports. Without one they are printed, and the process's exit status is
 * then not 0.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** A debug chunk's figures, from spaces_chunk_debug_stats(). */
typedef struct SpacesDebugStats {
  size_t structSize;         /**< Set it to sizeof(SpacesDebugStats) before the call. */
  size_t requestedBytes;     /**< The bytes that the live blocks asked for. */
  size_t peakRequestedBytes; /**< The most that `requestedBytes` has been. */
  size_t residentBytes;      /**< The pages that hold live blocks, with guard bytes and freed neighbours. */
  size_t overheadBytes;      /**< The metadata of all the process's debug chunks. */
  size_t allocations;        /**< The allocations so far. */
  size_t frees;              /**< The frees so far. */
} SpacesDebugStats;

/** Reports the live blocks of a debug chunk that nothing in the process points to. Other threads are paused meanwhile,
 * and may see EINTR.
 *
 * There is one report, with the code SPACES_ERR_LEAK, for each stack trace that allocated leaked blocks. The largest
 * comes first.
 *
 * @return How many blocks leaked, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_SYSTEM: the search could not run. It needs /proc and two free descriptors.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is not a debug chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_check_leaks(SpacesChunk chunk);

/** Fills `stats` with a debug chunk's figures. Set `stats->structSize` first: the call writes no more than that many
 * bytes.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is not a debug chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `stats` is NULL, or its `structSize` is not set.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_debug_stats(SpacesChunk chunk, SpacesDebugStats* stats);

/** Prints the report that an error handler was given, with each frame's function, file and line. As with any report
 * that the debug heap prints, the process's exit status is then not 0.
 *
 * It writes to stderr. NULL is accepted, and does nothing.
 *
 * @errors None.
 */
SPACES_API void spaces_print_report(const SpacesErrorInfo* err);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
