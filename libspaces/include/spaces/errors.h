#ifndef SPACES_ERRORS_H
#define SPACES_ERRORS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-errors Error codes and the error handler
 * @details A call that fails records a code and a message for its thread, calls the process's error handler, and then
 * returns the failure value that its description gives. The built-in handler blocks and asks what to do if stdin and
 * stderr are terminals.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

#define SPACES_MAX_CALL_STACK 32 /**< The most frames in the `callStack` of a SpacesErrorInfo. */

/** Why a call failed. The codes from 64 up are exact codes: each is a special case of a general code.
 * spaces_last_error() gives the general code, and spaces_last_error_exact() gives the exact one. */
typedef enum SpacesErrorCode {
  SPACES_OK = 0,                      /**< No call has failed. */
  SPACES_ERR_OUT_OF_MEMORY = 1,       /**< The chunk is full, or the system refused memory. */
  SPACES_ERR_EXCEEDED_CEILING = 2,    /**< The footprint would pass the chunk's ceiling. */
  SPACES_ERR_EXCEEDED_HEAP_LIMIT = 3, /**< Private memory would pass the option `heap_limit`. */
  SPACES_ERR_NOT_FIXED_SIZE = 4,      /**< The block is not a fixed block, or the chunk has no fixed block size. */
  SPACES_ERR_DOUBLE_FREE = 5,         /**< The block is already free. */
  SPACES_ERR_BAD_POINTER = 6,         /**< The pointer is not the start of a live block. */
  SPACES_ERR_BAD_ARGUMENT = 7,        /**< An argument is not valid. The message says which. */
  SPACES_ERR_CORRUPT = 8,             /**< Something has overwritten the chunk's metadata. */
  SPACES_ERR_NOT_FOUND = 9,           /**< No chunk has that name or key. */
  SPACES_ERR_EXISTS = 10,             /**< The name or key is taken. */
  SPACES_ERR_PERMISSION = 11,         /**< This user lacks the right. */
  SPACES_ERR_INCOMPATIBLE = 12,       /**< The segment is not a chunk that this process can use. */
  SPACES_ERR_ADDRESS_TAKEN = 13,      /**< This process has something else at the chunk's address. */
  SPACES_ERR_BUSY = 14,               /**< Clients are attached, the creator is at work, or fixed blocks are live. */
  SPACES_ERR_LIMIT = 15,              /**< A table of roots, clients or handles is full, or a system limit is low. */
  SPACES_ERR_NOT_LOCKED = 16,         /**< This thread does not hold the lock that it tried to release. */
  SPACES_ERR_CANNOT_RESIZE = 17,      /**< The block would have to move, despite SPACES_FLAG_RESIZE_IN_PLACE. */
  SPACES_ERR_UNSUPPORTED = 18,        /**< The call does not apply to this kind of chunk. */
  SPACES_ERR_SYSTEM = 19,             /**< A system call failed. The message names it. */
  SPACES_ERR_CONFLICT = 20,           /**< A root, or a block's lease, is not what the caller expected. */
  SPACES_ERR_TIMEOUT = 21,            /**< A wait ran out. The error handler is not called for it. */
  SPACES_ERR_EXCEEDED_QUOTA = 22,     /**< The block would take this process over its quota in the chunk. */
  SPACES_ERR_LEAK = 32,               /**< The debug heap found a live block that nothing points to. */
  SPACES_ERR_DATA_RACE = 33,          /**< The debug heap found two threads in an unserialized chunk at once. */

  SPACES_ERR_INTERIOR_POINTER = 64, /**< A case of BAD_POINTER: it points into the middle of a block. */
  SPACES_ERR_FOREIGN_POINTER = 65,  /**< A case of BAD_POINTER: it points into no chunk, or into the wrong one. */
  SPACES_ERR_BAD_HANDLE = 66,       /**< A case of BAD_ARGUMENT: the handle was closed, or never existed. */
  SPACES_ERR_BLOCK_TOO_BIG = 67,    /**< A case of OUT_OF_MEMORY: no amount of freeing would make the block fit. */
  SPACES_ERR_FIXED_BLOCK = 68,      /**< A case of BAD_POINTER: a fixed block needs spaces_chunk_free_fixed(). */
  SPACES_ERR_USE_AFTER_FREE = 80,   /**< A case of CORRUPT: the debug heap found an access to a freed block. */
  SPACES_ERR_OVERRUN = 81,          /**< A case of CORRUPT: the debug heap found an access past a block's end. */
  SPACES_ERR_UNDERRUN = 82,         /**< A case of CORRUPT: the debug heap found an access before a block's start. */
  /** A case of BAD_POINTER: the debug heap found a free with the wrong size or alignment, or a mix-up of `free`,
   * `delete` and `delete[]`. */
  SPACES_ERR_MISMATCHED_FREE = 83
} SpacesErrorCode;

/** What an error handler is told. It is valid until the handler returns. A field that does not apply is zero. */
typedef struct SpacesErrorInfo {
  SpacesErrorCode errorCode; /**< The general code, as spaces_last_error() gives it. */
  SpacesChunk chunk;         /**< The chunk in which the problem was found. */
  SpacesChunk argChunk;      /**< The handle that the call was given. */
  void* argPtr;              /**< The pointer that the call was given. */
  void* argBuf;              /**< The structure that the call was to fill. */
  size_t argSize;            /**< The size that the call was given. */
  size_t argCount;           /**< The alignment, or the count of spaces_chunk_create_fixed(). */
  unsigned argFlags;         /**< The flags that the call was given. */
  const char* file;          /**< Is always NULL. */
  int line;                  /**< Is always 0. */
  unsigned long allocCount;  /**< In the debug heap, which of the process's allocations made the block. */
  unsigned long passCount;   /**< How often the handler has seen this call fail, counting from 1. */
  unsigned checkpoint;       /**< Is always 0. */
  void* errorAlloc;          /**< The block concerned. */
  void* corruptAddr;         /**< The address of the damaged byte. */
  /** In the debug heap, a chain of the block's other stack traces, oldest first. Each link's `message` says what
   * happened there. */
  struct SpacesErrorInfo* objectCreationInfo;
  SpacesThreadId threadID; /**< The thread that made the call. */
  unsigned long pid;       /**< The process that made the call. */
  /** Return addresses, the innermost first, up to the first NULL. A bad pointer or argument gets a whole trace. Other
   * failures get one frame, because a full cache fails millions of times a second. */
  void* callStack[SPACES_MAX_CALL_STACK];
  const char* message;       /**< The cause, and what to do about it. */
  const char* function;      /**< The name of the call that failed. */
  SpacesErrorCode exactCode; /**< The exact code, as spaces_last_error_exact() gives it. */
} SpacesErrorInfo;

/** An error handler. It returns zero to let the call fail. It returns non-zero to have an allocation or a resize tried
 * again, which happens unless freeing could not help. */
typedef int (*SpacesErrorFn)(SpacesErrorInfo* err);

/** Gives the general code of this thread's last failed call. A call that succeeds does not clear it, so test the call's
 * return value first.
 *
 * @return A code below 64, which is SPACES_OK if no call has failed.
 * @errors None.
 */
SPACES_API SpacesErrorCode spaces_last_error(void);

/** Gives the most specific code of this thread's last failed call. A call that succeeds does not clear it, so test the
 * call's return value first.
 *
 * @return An exact code such as SPACES_ERR_BAD_HANDLE where one applies, and otherwise the general code.
 * @errors None.
 */
SPACES_API SpacesErrorCode spaces_last_error_exact(void);

/** Gives the message of this thread's last failed call, which names the cause. The text is valid only until this
 * thread's next failure.
 *
 * @return The message, which is never NULL.
 * @errors None.
 */
SPACES_API const char* spaces_last_error_message(void);

/** Gives a short, constant description of an error code.
 *
 * @return The text, which is never NULL. For a number that is no code it is "unknown error".
 * @errors None.
 */
SPACES_API const char* spaces_strerror(SpacesErrorCode code);

/** Installs the function that every failing call in this process reports to. A handler that leaves by longjmp() or by
 * throwing must call spaces_error_unwind() first.
 *
 * With NULL, calls fail silently. The handler runs in the failing thread with none of the allocator's internal locks
 * held, so it may free blocks. Failures inside the handler are not reported to it.
 *
 * @return The previous handler, which at first is spaces_default_error_handler().
 * @errors None.
 */
SPACES_API SpacesErrorFn spaces_set_error_handler(SpacesErrorFn fn);

/** Prints an error to stderr, and is the handler that a process starts with. If stdin and stderr are both terminals, it
 * then blocks and asks whether to abort, ignore or retry.
 *
 * Otherwise it prints each code at most five times in five seconds. The malloc family does not report to it.
 *
 * @return Non-zero if the user chose to retry, and otherwise 0.
 * @errors None.
 */
SPACES_API int spaces_default_error_handler(SpacesErrorInfo* err);

/** Stops the built-in handler from printing and asking on this thread, or with 0 lets it again. It has no effect on a
 * handler of your own.
 *
 * @return The previous setting, 1 or 0.
 * @errors None.
 */
SPACES_API int spaces_mute_default_handler(int mute);

/** Tells the library that this thread's error handler is about to leave by longjmp() or by throwing. Without it, the
 * thread's later failures do not reach the handler.
 *
 * @errors None.
 */
SPACES_API void spaces_error_unwind(void);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
