/* Spaces: a heap that processes share, and in which any of them may die at any instruction.
 *
 * A call that fails reports to the error handler, sets spaces_last_error(), and returns NULL, 0 or SPACES_ERROR_RET
 * as its comment says. Calls that report success return non-zero for it. */
#ifndef SPACES_H
#define SPACES_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SPACES_API __attribute__((visibility("default")))

/* ---- Types and constants ---------------------------------------------------------------------------------------- */

/* A chunk's handle in this process and its forked children. It is not an address, and means nothing elsewhere. */
typedef struct SpacesChunkHandle* SpacesChunk;
typedef unsigned SpacesVersion;
typedef unsigned long SpacesThreadId;

#define SPACES_ERROR_RET ((size_t)-1)
#define SPACES_UNLOCK_FAILED 0
#define SPACES_LOCK_RECOVERED 2
#define SPACES_MAX_CALL_STACK 32
#define SPACES_MAX_NAME 63

#define SPACES_MAJOR_VERSION(version) (((version) >> 16) & 0xffU)
#define SPACES_MINOR_VERSION(version) (((version) >> 8) & 0xffU)
#define SPACES_UPDATE_VERSION(version) ((version)&0xffU)

/* Flags of one allocation. */
#define SPACES_FLAG_FIXED 0x0000U
#define SPACES_FLAG_ZERO_INIT 0x0001U       /* zero the block, or the part that a resize adds */
#define SPACES_FLAG_MOVEABLE 0x0002U        /* permits a move; only a resize ever makes one */
#define SPACES_FLAG_RESIZEABLE 0x0004U      /* leave room to grow in place */
#define SPACES_FLAG_RESIZE_IN_PLACE 0x0008U /* a resize fails rather than move the block */
#define SPACES_FLAG_NO_GROW 0x0010U         /* fail rather than raise the footprint */
#define SPACES_FLAG_NO_EXTERNAL 0x0020U     /* fail rather than map the block by itself */
#define SPACES_FLAG_NO_COMPACT 0x0040U      /* do not retire empty slabs to make room */
#define SPACES_FLAG_NO_SERIALIZE 0x0080U    /* do not wait for spaces_chunk_lock's holder */
#define SPACES_FLAG_LEASED 0x0100U          /* freed when this process dies or detaches */

/* Flags of a chunk. */
#define SPACES_CHUNK_SHARED 0x0001U
#define SPACES_CHUNK_SERIALIZE 0x0002U
#define SPACES_CHUNK_VIRTUAL_LOCK 0x0004U /* its pages are never swapped out */
#define SPACES_CHUNK_ZERO_INIT 0x0008U    /* every block comes zeroed */
#define SPACES_CHUNK_AREA 0x0010U
#define SPACES_CHUNK_FILE_MAPPING 0x0020U
#define SPACES_CHUNK_PERSIST 0x0100U      /* stays when the last process detaches */
#define SPACES_CHUNK_RELOCATABLE 0x0200U  /* may be mapped at another address: store offsets, not pointers */
#define SPACES_CHUNK_CREATE_ONLY 0x0400U  /* spaces_chunk_open fails with SPACES_ERR_EXISTS rather than attach */
#define SPACES_CHUNK_REQUIRE_SIZE 0x0800U /* spaces_chunk_open fails if the chunk is smaller than `size` */
#define SPACES_CHUNK_DEBUG 0x1000U        /* a private chunk that reports how it is misused, with stacks */
#define SPACES_CHUNK_DEFAULT 0x8000U

typedef enum SpacesErrorCode {
  SPACES_OK = 0,
  SPACES_ERR_OUT_OF_MEMORY = 1,
  SPACES_ERR_EXCEEDED_CEILING = 2,
  SPACES_ERR_EXCEEDED_HEAP_LIMIT = 3,
  SPACES_ERR_NOT_FIXED_SIZE = 4,
  SPACES_ERR_DOUBLE_FREE = 5,
  SPACES_ERR_BAD_POINTER = 6,
  SPACES_ERR_BAD_ARGUMENT = 7,
  SPACES_ERR_CORRUPT = 8,
  SPACES_ERR_NOT_FOUND = 9,
  SPACES_ERR_EXISTS = 10,
  SPACES_ERR_PERMISSION = 11,
  SPACES_ERR_INCOMPATIBLE = 12,
  SPACES_ERR_ADDRESS_TAKEN = 13,
  SPACES_ERR_BUSY = 14,          /* clients are attached, or the creator is still at work */
  SPACES_ERR_LIMIT = 15,         /* a table is full: roots, clients or handles */
  SPACES_ERR_NOT_LOCKED = 16,    /* an unlock by a thread that does not hold the lock */
  SPACES_ERR_CANNOT_RESIZE = 17, /* SPACES_FLAG_RESIZE_IN_PLACE could not be met */
  SPACES_ERR_UNSUPPORTED = 18,   /* the call does not apply to this kind of chunk */
  SPACES_ERR_SYSTEM = 19,        /* a system call failed; the message names it */
  SPACES_ERR_CONFLICT = 20,      /* a root, or a block's lease, is not what the caller expected */
  SPACES_ERR_LEAK = 32,          /* of the debug heap, as is the next */
  SPACES_ERR_DATA_RACE = 33,     /* two threads used an unserialized chunk at once */

  /* Exact codes: each narrows the code in its comment. See spaces_last_error_exact(). */
  SPACES_ERR_INTERIOR_POINTER = 64, /* BAD_POINTER: it points into the middle of a block */
  SPACES_ERR_FOREIGN_POINTER = 65,  /* BAD_POINTER: it points into no chunk */
  SPACES_ERR_BAD_HANDLE = 66,       /* BAD_ARGUMENT: the chunk was destroyed, or never existed */
  SPACES_ERR_BLOCK_TOO_BIG = 67,    /* OUT_OF_MEMORY: no amount of freeing would make it fit */
  SPACES_ERR_FIXED_BLOCK = 68,      /* BAD_POINTER: it is a fixed block, for spaces_chunk_free_fixed */
  SPACES_ERR_USE_AFTER_FREE = 80,   /* CORRUPT: found by the debug heap, as are the next three */
  SPACES_ERR_OVERRUN = 81,          /* CORRUPT: an access past the end of a block */
  SPACES_ERR_UNDERRUN = 82,         /* CORRUPT: an access before its start */
  SPACES_ERR_MISMATCHED_FREE = 83   /* BAD_POINTER: the wrong size or alignment, or the wrong one of free and delete */
} SpacesErrorCode;

/* A bitwise combination of SPACES_BLOCK_*. */
typedef unsigned SpacesBlockType;
#define SPACES_BLOCK_FIXED 0x0001U
#define SPACES_BLOCK_VAR_MOVEABLE 0x0002U
#define SPACES_BLOCK_VAR_FIXED 0x0004U
#define SPACES_BLOCK_EXTERNAL 0x0008U
#define SPACES_BLOCK_FREE 0x0010U

typedef enum SpacesSmallAllocator {
  SPACES_SMALL_NONE = 0, /* small blocks are rounded to size classes, as all others are */
  SPACES_SMALL_V3 = 1,   /* they are rounded to 16 bytes, and their empty pages stay with their size */
  SPACES_SMALL_V5 = 2    /* the same, but empty pages may serve any size; the default */
} SpacesSmallAllocator;

typedef enum SpacesChunkStatus {
  SPACES_CHUNK_CORRUPT_FATAL = -2,
  SPACES_CHUNK_CORRUPT = -1,
  SPACES_CHUNK_END = 0,
  SPACES_CHUNK_OK = 1
} SpacesChunkStatus;

typedef enum SpacesPointerStatus { SPACES_PTR_FREE = -1, SPACES_PTR_WILD = 0, SPACES_PTR_OK = 1 } SpacesPointerStatus;

/* What an error handler is told. It is valid until the handler returns; what does not apply is zero. */
typedef struct SpacesErrorInfo {
  SpacesErrorCode errorCode;
  SpacesChunk chunk; /* where the problem was found */
  SpacesChunk argChunk;
  void* argPtr;
  void* argBuf; /* the structure that the call was to fill */
  size_t argSize;
  size_t argCount; /* a count of blocks, or an alignment */
  unsigned argFlags;
  const char* file;
  int line;
  unsigned long allocCount;
  unsigned long passCount; /* how often the handler has seen this call fail, from 1 */
  unsigned checkpoint;
  void* errorAlloc; /* the block concerned */
  void* corruptAddr;
  struct SpacesErrorInfo* objectCreationInfo;
  SpacesThreadId threadID;
  unsigned long pid;
  void* callStack[SPACES_MAX_CALL_STACK]; /* return addresses, the innermost first, and then NULLs */
  const char* message;                    /* the cause, and what to do */
  const char* function;                   /* the call that failed */
  SpacesErrorCode exactCode;              /* see spaces_last_error_exact() */
} SpacesErrorInfo;

/* Returns non-zero to have a failed allocation tried again, and zero to let the call fail. */
typedef int (*SpacesErrorFn)(SpacesErrorInfo* err);

typedef struct SpacesChunkEntry {
  void* entry; /* the block; NULL starts a walk */
  SpacesChunk chunk;
  SpacesBlockType type;
  int isInUse;
  size_t size;
  unsigned lockCount;
  void* reserved_ptr;
  SpacesChunk reserved_chunk;
} SpacesChunkEntry;

typedef struct SpacesChunkInfo {
  SpacesChunk chunk;
  SpacesBlockType type; /* the types of its live blocks */
  unsigned blockSizeFS; /* 0 if it has no fixed block size */
  unsigned smallBlockSize;
  unsigned pageSize;
  size_t floor;
  size_t ceiling;
  unsigned flags; /* SPACES_CHUNK_* */
  SpacesErrorFn errorFn;
} SpacesChunkInfo;

/* Zero means the default in every field. */
typedef struct SpacesOpenOptions {
  size_t structSize; /* sizeof(SpacesOpenOptions), so that fields can be added */
  size_t size;       /* not 0: create the chunk if it is missing; of many racing callers one creates */
  size_t ceiling;    /* of a chunk that this call creates */
  unsigned flags;    /* SPACES_CHUNK_* */
  unsigned mode;     /* permissions of a chunk that this call creates; 0600 by default */
  unsigned waitMs;   /* how long to wait for another process to create it */
} SpacesOpenOptions;

typedef struct SpacesChunkStats {
  size_t structSize; /* set it to sizeof(SpacesChunkStats) before the call */
  size_t size;       /* of the chunk's range; 0 if it has none */
  size_t ceiling;
  size_t footprint;
  size_t liveBlocks;
  size_t liveBytes;
  size_t leasedBlocks;
  size_t freeBytes; /* in the footprint, and ready for new blocks */
  size_t clients;   /* processes attached, and dead ones that have not been reaped */
  size_t repairs;   /* after a death inside the allocator */
  size_t refusals;  /* allocations that failed for lack of room */
  size_t subchunks; /* heaps that threads use side by side; 1 if there are no others */
} SpacesChunkStats;

/* ---- Errors ----------------------------------------------------------------------------------------------------- */

/* The code of this thread's last failed call. A call that succeeds leaves it as it is. */
SPACES_API SpacesErrorCode spaces_last_error(void);
/* The same, but one of the exact codes where one applies. */
SPACES_API SpacesErrorCode spaces_last_error_exact(void);
/* That failure's message; never NULL, and valid until this thread's next failure. */
SPACES_API const char* spaces_last_error_message(void);
/* A short text for any code; never NULL. */
SPACES_API const char* spaces_strerror(SpacesErrorCode code);
/* Installs this process's handler and returns the one before. With NULL, calls fail silently. The handler runs with no
 * lock of the allocator held, so it may free blocks; failures inside it are not reported to it. */
SPACES_API SpacesErrorFn spaces_set_error_handler(SpacesErrorFn fn);
/* The built-in handler. It prints to stderr, limiting repeats, and asks what to do if stdin and stderr are terminals.
 */
SPACES_API int spaces_default_error_handler(SpacesErrorInfo* err);
/* While muted, the built-in handler neither prints nor asks on this thread. Returns the setting before. */
SPACES_API int spaces_mute_default_handler(int mute);
/* A handler calls this just before it leaves by longjmp or by throwing. */
SPACES_API void spaces_error_unwind(void);

/* The library's version; see SPACES_MAJOR_VERSION. */
SPACES_API SpacesVersion spaces_version(void);
/* Optional, and counted. It applies spaces_default_page_size and the like to the default chunk, if that exists. */
SPACES_API int spaces_init(void);
/* Undoes one spaces_init; 0 if there is none. The last gives all cached memory back. Chunks and blocks stay. */
SPACES_API int spaces_shutdown(void);

/* ---- Private chunks --------------------------------------------------------------------------------------------- */

/* A chunk in this process's own memory; spaces_chunk_destroy frees all its blocks at once. Threads may use it at the
 * same time only if `flags` has SPACES_CHUNK_SERIALIZE or SPACES_CHUNK_DEFAULT. NULL on failure. */
SPACES_API SpacesChunk spaces_chunk_create(unsigned flags);
/* The same, with a fixed block size (see spaces_chunk_set_block_size) and room for `count` such blocks. */
SPACES_API SpacesChunk spaces_chunk_create_fixed(unsigned short block_size, size_t count, unsigned flags);

/* ---- Shared chunks ---------------------------------------------------------------------------------------------- */

/* Creates a chunk with mode 0600 and at least 1 MiB. `name` is a System V key: (const char *)(intptr_t)key.
 * NULL if the key exists, unless its creator died before finishing it. */
SPACES_API SpacesChunk spaces_chunk_create_shared(const char* name, size_t size, unsigned flags);
/* Attaches the chunk with that key, or with NULL for `name` attaches `chunk` once more. A process that attaches a chunk
 * again gets the same handle, and destroys it as often. NULL on failure. */
SPACES_API SpacesChunk spaces_chunk_attach_shared(SpacesChunk chunk, const char* name);
/* Attaches, or creates, the chunk with a text name: 1 to 63 bytes, no '/', not starting with "0x" or "id:".
 * `options` may be NULL. With SPACES_CHUNK_FILE_MAPPING the name is a path, and the chunk lives in that file, which
 * spaces_chunk_destroy writes out and keeps. NULL on failure. */
SPACES_API SpacesChunk spaces_chunk_open(const char* name, const SpacesOpenOptions* options);
/* Removes the named chunk. Fails while clients are attached. */
SPACES_API int spaces_chunk_remove(const char* name);
/* The key_t that a name gets by default; 0 for a bad name. */
SPACES_API int spaces_key(const char* name);
/* Detaches from a shared chunk and frees this process's leased blocks. The last client to detach removes the chunk,
 * unless it is SPACES_CHUNK_PERSIST. No other thread may be using the handle. */
SPACES_API int spaces_chunk_destroy(SpacesChunk chunk);

/* ---- Area chunks ------------------------------------------------------------------------------------------------ */

/* Makes a chunk in the caller's memory: 8 KiB or more at any address, which must outlive the chunk. NULL on failure. */
SPACES_API SpacesChunk spaces_chunk_create_area(void* addr, size_t size, unsigned flags);
/* The same. `security` is for other systems, and is ignored. */
SPACES_API SpacesChunk spaces_chunk_create_area_ex(void* addr, size_t size, unsigned flags, void* security);

/* ---- Blocks ----------------------------------------------------------------------------------------------------- */

/* A block of at least `size` bytes, aligned to 16. NULL if the chunk is full or at its ceiling. */
SPACES_API void* spaces_chunk_alloc(SpacesChunk chunk, size_t size, unsigned flags);
/* The same, aligned to any power of two. */
SPACES_API void* spaces_chunk_alloc_aligned(SpacesChunk chunk, size_t size, size_t alignment, unsigned flags);
/* The same, but it is the address `offset` bytes into the block that is aligned. */
SPACES_API void* spaces_chunk_alloc_aligned_offset(SpacesChunk chunk, size_t size, size_t alignment, size_t offset,
                                                   unsigned flags);
/* A block of the chunk's fixed block size, aligned as that size is, up to 16 at least. NULL on failure. */
SPACES_API void* spaces_chunk_alloc_fixed(SpacesChunk chunk);
/* Resizes a block within its chunk; a lease goes with it. Size 0 frees it. On failure: NULL, and the block is as it
 * was. */
SPACES_API void* spaces_chunk_realloc(void* ptr, size_t size, unsigned flags);
/* The same, and the result is aligned as asked, whatever the block was. */
SPACES_API void* spaces_chunk_realloc_aligned(void* ptr, size_t size, size_t alignment, unsigned flags);
SPACES_API void* spaces_chunk_realloc_aligned_offset(void* ptr, size_t size, size_t alignment, size_t offset,
                                                     unsigned flags);
/* Frees a block of any chunk, whichever process allocated it. NULL is accepted. 0 for a double or wild free, and for a
 * fixed block. */
SPACES_API int spaces_chunk_free(void* ptr);
/* The same as spaces_chunk_free. */
SPACES_API int spaces_chunk_free_aligned(void* ptr);
/* The same, for fixed blocks and no others. */
SPACES_API int spaces_chunk_free_fixed(void* ptr);
/* Frees every block, removes every root, and keeps the chunk and its settings. */
SPACES_API int spaces_chunk_reset(SpacesChunk chunk);
/* A live block's usable size, or SPACES_ERROR_RET. */
SPACES_API size_t spaces_chunk_ptr_size(void* ptr);
/* The same as spaces_chunk_ptr_size. */
SPACES_API size_t spaces_chunk_size_aligned(void* ptr);
/* Whether `ptr` is a block of `chunk`, or with NULL of any chunk. Any address may be asked about, with no report. */
SPACES_API SpacesPointerStatus spaces_chunk_ptr_check(SpacesChunk chunk, void* ptr);

/* ---- Leases ----------------------------------------------------------------------------------------------------- */

/* Ends this process's lease on a block: call it before handing the block over. 0 if another process holds the lease. */
SPACES_API int spaces_chunk_publish(void* ptr);
/* Leases a published block to this process. 0 if another process holds its lease: of racing claimers, one wins. */
SPACES_API int spaces_chunk_claim(void* ptr);
/* Frees dead clients' leased blocks now. Returns how many, or SPACES_ERROR_RET. */
SPACES_API size_t spaces_chunk_reap(SpacesChunk chunk);

/* ---- Roots and offsets ------------------------------------------------------------------------------------------ */

/* The pointer stored under a name of 1 to 63 bytes. NULL, with no report, if there is none. */
SPACES_API void* spaces_chunk_get_root(SpacesChunk chunk, const char* name);
/* If the root is `expected` (NULL: absent), sets it to `ptr` (NULL: removes it) and publishes ptr's block. Otherwise
 * returns 0 and sets SPACES_ERR_CONFLICT, with no report. A chunk of 1 MiB or more holds 64 roots or more. */
SPACES_API int spaces_chunk_set_root(SpacesChunk chunk, const char* name, void* expected, void* ptr);
/* The offset of `ptr`, the same wherever the chunk is mapped. 0 for NULL; SPACES_ERROR_RET if it is outside. */
SPACES_API size_t spaces_chunk_offset(SpacesChunk chunk, const void* ptr);
/* The pointer at an offset. NULL for 0, and on failure. */
SPACES_API void* spaces_chunk_at(SpacesChunk chunk, size_t offset);
/* Where offsets count from in this process. NULL, with no report, for a chunk that has no fixed range. */
SPACES_API void* spaces_chunk_base(SpacesChunk chunk);
/* The chunk that holds any address, or whose base it is. NULL, with no report, if there is none. */
SPACES_API SpacesChunk spaces_chunk_of(const void* address);

/* ---- Looking and limiting --------------------------------------------------------------------------------------- */

/* The number of live blocks, or SPACES_ERROR_RET. */
SPACES_API size_t spaces_chunk_count(SpacesChunk chunk);
/* The footprint: metadata in use, pages in slabs, and free pages not yet given back. Or SPACES_ERROR_RET. */
SPACES_API size_t spaces_chunk_size(SpacesChunk chunk);
/* Fills as much of `stats` as its structSize covers. */
SPACES_API int spaces_chunk_stats(SpacesChunk chunk, SpacesChunkStats* stats);
/* Steps to the next block, live or free. An entry that is uninitialised, or whose `entry` is NULL, starts a walk.
 * Blocks that others allocate or free meanwhile may be missed; hold spaces_chunk_lock for an exact picture. */
SPACES_API SpacesChunkStatus spaces_chunk_walk(SpacesChunk chunk, SpacesChunkEntry* entry);
/* Validates the chunk, even a busy one. 0 if it is corrupt; the report says what is wrong and where. */
SPACES_API int spaces_chunk_check(SpacesChunk chunk);
/* The same for the chunk of a live block; either argument may be NULL. SPACES_CHUNK_OK or SPACES_CHUNK_CORRUPT. */
SPACES_API SpacesChunkStatus spaces_chunk_check_aligned(SpacesChunk chunk, void* ptr);
/* Its SPACES_CHUNK_* flags, as spaces_chunk_info gives them but with no look at its blocks. Or SPACES_ERROR_RET. */
SPACES_API size_t spaces_chunk_flags(SpacesChunk chunk);
/* Describes `chunk`, or the chunk of the live block `ptr`. Given both, it fails unless they agree. */
SPACES_API int spaces_chunk_info(SpacesChunk chunk, void* ptr, SpacesChunkInfo* info);
/* Step through this process's chunks until SPACES_CHUNK_END. Chunks may be destroyed meanwhile, the last one given too.
 * `all_tasks` is ignored. */
SPACES_API SpacesChunkStatus spaces_chunk_first(SpacesChunkInfo* info, int all_tasks);
SPACES_API SpacesChunkStatus spaces_chunk_next(SpacesChunkInfo* info, int all_tasks);
/* Bounds the footprint for every process; 0 is no ceiling. One below the footprint frees nothing, and stops growth.
 * Returns the ceiling before, or SPACES_ERROR_RET. */
SPACES_API size_t spaces_chunk_set_ceiling(SpacesChunk chunk, size_t ceiling);
/* Gives the free pages above the floor back to the kernel. Returns by how many bytes the footprint fell. */
SPACES_API size_t spaces_chunk_shrink(SpacesChunk chunk);
/* Keeps every other thread, of any process, from starting a call on the chunk. Recursive. Returns 1, or
 * SPACES_LOCK_RECOVERED if the last holder died holding it, or 0 on failure. */
SPACES_API int spaces_chunk_lock(SpacesChunk chunk);
/* Undoes one spaces_chunk_lock. SPACES_UNLOCK_FAILED if this thread does not hold the lock. */
SPACES_API int spaces_chunk_unlock(SpacesChunk chunk);
/* An unlock for a holder that leaves its work half done: the next to take the lock of a shared, file or area chunk gets
 * SPACES_LOCK_RECOVERED. */
SPACES_API int spaces_chunk_abandon_lock(SpacesChunk chunk);

/* ---- Tuning ----------------------------------------------------------------------------------------------------- */

/* A setting that a kind of chunk cannot change fails with SPACES_ERR_UNSUPPORTED, unless it has that value already.
 * Those that return the value before return SPACES_ERROR_RET, cast to their type, on failure. */

/* Adds resident free memory for blocks of one type, and returns how many bytes: fewer than asked if the ceiling or the
 * chunk's end is near, and SPACES_ERROR_RET if none. Set a floor to keep it. */
SPACES_API size_t spaces_chunk_preallocate(SpacesChunk chunk, size_t bytes, SpacesBlockType type);
/* The footprint that frees and spaces_chunk_shrink leave, unless the ceiling is lower. It adds no memory. Returns the
 * value before. */
SPACES_API size_t spaces_chunk_set_floor(SpacesChunk chunk, size_t floor);
/* How many bytes of empty pages the chunk keeps at hand: 1 MiB, or half that for malloc. Returns the value before. */
SPACES_API size_t spaces_chunk_set_free_bytes(SpacesChunk chunk, size_t bytes);
/* The size of spaces_chunk_alloc_fixed's blocks, rounded up to 4 or to a multiple of 8. Fails while any is live. */
SPACES_API int spaces_chunk_set_block_size(SpacesChunk chunk, unsigned short size);

/* These four are for private chunks and the default chunk. */
/* The longest run of pages that blocks share, rounded up to a power of two from 4 to 64 KiB (the default). Returns the
 * value before, or 0. */
SPACES_API unsigned spaces_chunk_set_page_size(SpacesChunk chunk, unsigned size);
/* On, the default: the runs of a block size start at 4 KiB and double. Off: each has the whole page size. */
SPACES_API int spaces_chunk_set_page_resizing(SpacesChunk chunk, int enable);
/* The least by which the chunk grows, from 4 KiB (the default) to 1 GiB. Returns the value before. */
SPACES_API size_t spaces_chunk_set_grow_increment(SpacesChunk chunk, size_t inc);
/* A larger block gets pages of its own; at most 1 MiB. Returns the value before. */
SPACES_API unsigned spaces_chunk_set_max_suballoc(SpacesChunk chunk, unsigned size);

/* These four are for private chunks only. */
/* Sizes up to this, 256 by default, are rounded to 16 bytes; larger ones by up to a quarter. */
SPACES_API int spaces_chunk_set_small_block_size(SpacesChunk chunk, unsigned short size);
SPACES_API int spaces_chunk_set_small_allocator(SpacesChunk chunk, SpacesSmallAllocator alg);
/* Over how many heaps a serialized chunk spreads threads that meet in it; at most 256, the default. */
SPACES_API int spaces_chunk_set_max_subchunks(SpacesChunk chunk, unsigned count);
/* No other thread may be using the chunk. Returns the value before. */
SPACES_API int spaces_chunk_set_serialization(SpacesChunk chunk, int enable);

/* ---- malloc and the default chunk ------------------------------------------------------------------------------- */

typedef enum SpacesThreadExclusive {
  SPACES_THREAD_EXCLUSIVE_OFF = 0,
  SPACES_THREAD_EXCLUSIVE_ON = 0x10000,
  SPACES_FREE_ON_THREAD_TERM = 0x20000
} SpacesThreadExclusive;

typedef enum SpacesStatsScope { SPACES_STATS_PROCESS = 0, SPACES_STATS_THREAD = 1 } SpacesStatsScope;

typedef struct SpacesMallocStats {
  size_t structSize;  /* set it to sizeof(SpacesMallocStats) before the call */
  size_t blockSize;   /* of the size class; 0 for a total, and for blocks of whole pages */
  size_t allocations; /* counted while the option "stats" is on, as is the next */
  size_t frees;
  size_t liveBlocks;
  size_t liveBytes;
  size_t cachedBlocks; /* freed, and still in a thread's cache */
  size_t cachedBytes;
  size_t spans; /* the runs of pages that hold these blocks */
  size_t spanBytes;
} SpacesMallocStats;

/* The chunk behind malloc; NULL until the first allocation or spaces_init_default_chunk. */
SPACES_API extern SpacesChunk spaces_default_chunk;
/* Its settings, which are read when it is made and at each spaces_init_default_chunk. Of the flags,
 * SPACES_CHUNK_ZERO_INIT and SPACES_CHUNK_VIRTUAL_LOCK apply: it is always safe for threads. */
SPACES_API extern unsigned short spaces_default_block_size;
SPACES_API extern unsigned spaces_default_page_size;
SPACES_API extern unsigned spaces_default_flags;
/* Non-zero if Spaces has replaced malloc. */
SPACES_API extern int spaces_malloc_linked;

/* As the C library's, from the default chunk, whether or not malloc is replaced. They fail with NULL and errno, and
 * tell only a handler of the user's. Without one, a bad free that is noticed prints a message and aborts. */
SPACES_API void* spaces_malloc(size_t size);
SPACES_API void* spaces_calloc(size_t nobj, size_t size);
/* `alignment` is any power of two. */
SPACES_API void* spaces_memalign(size_t alignment, size_t size);
/* These two take a block of any chunk. A block that is resized stays in its chunk. */
SPACES_API void* spaces_realloc(void* ptr, size_t size);
SPACES_API void spaces_free(void* ptr);
/* A live block's usable size; 0 for an address where no block starts. */
SPACES_API size_t spaces_usable_size(void* ptr);
/* Whether any address lies in the memory of a chunk of this process. It does not touch the address. */
SPACES_API int spaces_owns(const void* ptr);

/* Does now what the first allocation would. Never needed. */
SPACES_API void spaces_core_init(void);
/* Empties this thread's caches, as its end would. The thread may go on allocating. */
SPACES_API void spaces_thread_cleanup(void);
/* The chunk that serves this thread's malloc: the default chunk, or the thread's exclusive one. */
SPACES_API SpacesChunk spaces_init_default_chunk(void);
/* Frees every block of that chunk, which no other thread may be using, and gives its memory back. Where malloc is
 * replaced the C library has blocks there, so live blocks stay and only free memory goes. */
SPACES_API int spaces_free_default_chunk(void);
/* SPACES_THREAD_EXCLUSIVE_ON gives this thread's malloc a chunk of its own. With SPACES_FREE_ON_THREAD_TERM its blocks
 * are freed when the thread ends, except those that the C library or the loader allocated. Otherwise they join the
 * default chunk then, or at SPACES_THREAD_EXCLUSIVE_OFF. */
SPACES_API int spaces_default_chunk_thread_exclusive(unsigned flags);

/* Figures for the size class of `block_size`, or with 0 for all. A thread's are those of its own heap. */
SPACES_API int spaces_malloc_stats(SpacesStatsScope scope, size_t block_size, SpacesMallocStats* stats);
/* Writes them as tables, by size class and by thread, to a file descriptor. */
SPACES_API void spaces_malloc_print_stats(int fd);

/* ---- The debug heap --------------------------------------------------------------------------------------------- */

/* It serves a chunk made with SPACES_CHUNK_DEBUG and, under the option "debug", spaces_default_chunk. A handler of the
 * user's gets its reports with `callStack`, which ends at the first NULL, and with `objectCreationInfo`: a chain of the
 * block's other stacks, oldest first, whose `message` says what happened there. Without such a handler they are
 * printed, and the exit status is then not 0. spaces_chunk_check looks at every guard byte and every freed byte. */

typedef struct SpacesDebugStats {
  size_t structSize;         /* set it to sizeof(SpacesDebugStats) before the call */
  size_t requestedBytes;     /* what the live blocks asked for */
  size_t peakRequestedBytes; /* the most that has been */
  size_t residentBytes;      /* the pages that hold them, with their guard bytes and freed neighbours */
  size_t overheadBytes;      /* the metadata of all the process's debug chunks */
  size_t allocations;
  size_t frees;
} SpacesDebugStats;

/* Reports a debug chunk's live blocks that nothing in the process points to, grouped by allocation stack and largest
 * first. Other threads are paused meanwhile. Returns how many blocks leaked, or SPACES_ERROR_RET. */
SPACES_API size_t spaces_chunk_check_leaks(SpacesChunk chunk);
/* Fills as much of `stats` as its structSize covers. 0 unless it is a debug chunk. */
SPACES_API int spaces_chunk_debug_stats(SpacesChunk chunk, SpacesDebugStats* stats);
/* For a handler: prints its report to stderr with function, file and line, as if there were no handler. */
SPACES_API void spaces_print_report(const SpacesErrorInfo* err);

/* ---- The process's private memory ------------------------------------------------------------------------------- */

typedef struct SpacesProcessInfo {
  size_t growIncrement;
  size_t freeBytes;
  size_t largeBlockThreshold;
  size_t heapLimit;
  size_t heapTotal; /* held for malloc and all private chunks, metadata too */
  size_t totalFree; /* the part of that in free pages, which any chunk may take */
  int useMunmap;
  int coelesceSystemAllocs;
} SpacesProcessInfo;

/* A source of memory in place of mmap. Its functions may be called with a lock held, and must not use the allocator. */
typedef struct SpacesMapper {
  /* `size` bytes, which need not be zero, at a multiple of `alignment`; both are multiples of 4096. NULL on failure. */
  void* (*map)(size_t size, size_t alignment, void* context);
  /* Takes back exactly what one call of `map` gave. */
  void (*unmap)(void* address, size_t size, void* context);
  void* context;
} SpacesMapper;

/* Options by name, such as "thread_cache"; the environment sets the same ones, as SPACES_THREAD_CACHE. (size_t)-1 is
 * unlimited. 0 for an unknown name or a value out of range. */
SPACES_API int spaces_process_set_option(const char* name, size_t value);
SPACES_API int spaces_process_get_option(const char* name, size_t* value);
SPACES_API int spaces_process_info(SpacesProcessInfo* info);

/* Each of these six sets the option of its name, and returns the value before. */
SPACES_API size_t spaces_process_set_grow_increment(size_t size);
SPACES_API size_t spaces_process_set_free_bytes(size_t size);
SPACES_API size_t spaces_process_set_large_threshold(size_t size);
SPACES_API size_t spaces_process_set_heap_limit(size_t size);
SPACES_API int spaces_process_use_munmap(int enable);
SPACES_API int spaces_process_coalesce_allocs(int enable);

/* A freed run of `page_multiple` (1 to 64) pages of 64 KiB, rounded up, is kept for reuse only while the process has
 * at most `size` bytes of free pages. Returns the size before, or SPACES_ERROR_RET. */
SPACES_API size_t spaces_process_set_page_cache_size(int page_multiple, size_t size);
/* New memory for blocks comes from `mapper`, which is copied; with NULL, from the kernel again. */
SPACES_API int spaces_process_set_mapper(const SpacesMapper* mapper);
/* Empties every thread's malloc cache, and unmaps all free private memory. */
SPACES_API void spaces_process_flush_all(void);
/* From now on fork waits for none of the allocator's locks: the child of a threaded process must not use it. */
SPACES_API void spaces_process_disable_fork_handlers(void);

/* ---- Arenas ----------------------------------------------------------------------------------------------------- */

/* A chain of blocks, from which "uses" are cut with no header and all freed at once. A head starts as NULL, and is the
 * same from the first use to the free. One thread at a time may change an arena; any may count its references.
 * Its fields are the library's. They are here for spaces_arena_use to be inlined, and will never change. */
typedef struct SpacesArena {
  size_t reserved_end;  /* of the newest block, as a distance from the arena */
  size_t reserved_room; /* unused bytes before that end; a multiple of 8 */
} SpacesArena;

/* A point in an arena's history. It means the same in every process. */
typedef struct SpacesArenaMark {
  size_t reserved_position;
} SpacesArenaMark;

/* An empty arena that draws on this chunk; one that starts from NULL draws on the default chunk. In a shared chunk, any
 * process may read, use or free it, wherever it has the chunk mapped. NULL on failure. */
SPACES_API SpacesArena* spaces_arena_create_in(SpacesChunk chunk);
/* Frees every use and the arena, whatever references it has, and sets *head to NULL. A NULL *head is accepted. */
SPACES_API void spaces_arena_free(SpacesArena** head);

/* `size` bytes, aligned to 8. If they need a new block it has `block_size` bytes (0: 4096), or as many as they need.
 * NULL if the chunk has no such block; the arena is then as it was. The next five fail in the same way. */
SPACES_API void* spaces_arena_use(SpacesArena** head, size_t size, size_t block_size);
/* The same, zeroed. */
SPACES_API void* spaces_arena_use_zero(SpacesArena** head, size_t size, size_t block_size);
/* The same, but before it takes a new block it looks for room in the earlier ones, back to the last mark. */
SPACES_API void* spaces_arena_use_backfill(SpacesArena** head, size_t size, size_t block_size);
/* The same, aligned to any power of two. */
SPACES_API void* spaces_arena_use_aligned(SpacesArena** head, size_t size, size_t alignment, size_t block_size);
/* A copy of a string, or of at most `length` bytes of it, with a terminator. */
SPACES_API char* spaces_arena_strdup(SpacesArena** head, const char* text);
SPACES_API char* spaces_arena_strndup(SpacesArena** head, const char* text, size_t length);
/* Takes a use of `size` bytes (NULL: none yet) to `new_size`, and returns where it now is. The last use grows in place
 * while its block has room, unless a mark follows it; any other is copied. On failure: NULL, and it is as it was. */
SPACES_API void* spaces_arena_extend(SpacesArena** head, void* old_use, size_t size, size_t new_size);

/* The arena's present point. That of a NULL arena is the start of any. */
SPACES_API SpacesArenaMark spaces_arena_mark(SpacesArena* arena);
/* Frees the uses made since the mark, and their blocks. Later marks are then void; this one and earlier ones hold.
 * 0 for a mark that the arena has not reached. */
SPACES_API int spaces_arena_rewind(SpacesArena* arena, SpacesArenaMark mark);

/* Counts one more holder. An arena starts with none, so its maker takes a reference too. 0 on failure. */
SPACES_API int spaces_arena_reference(SpacesArena* arena);
/* Counts one fewer. The last frees the arena and sets *head to NULL. 0 if it has no reference. */
SPACES_API int spaces_arena_unreference(SpacesArena** head);

/* Bytes in the arena's blocks; of those, in uses and their padding; and in headers. 0 for NULL; SPACES_ERROR_RET for
 * what is not an arena. The last two visit every block. */
SPACES_API size_t spaces_arena_total_alloc(const SpacesArena* arena);
SPACES_API size_t spaces_arena_total_used(const SpacesArena* arena);
SPACES_API size_t spaces_arena_total_overhead(const SpacesArena* arena);

#ifdef __cplusplus
#define SPACES_REINTERPRET(type, value) reinterpret_cast<type>(value)
#else
#define SPACES_REINTERPRET(type, value) ((type)(value))
#endif

/* What a call of spaces_arena_use compiles to. The function's name in parentheses, or its address, is the library's. */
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

#ifdef __cplusplus
}
#endif

#endif
