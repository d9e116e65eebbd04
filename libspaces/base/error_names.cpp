#include "spaces.h"

const char* spaces_strerror(SpacesErrorCode code) {
  switch (code) {
    case SPACES_OK:
      return "no error";
    case SPACES_ERR_OUT_OF_MEMORY:
      return "out of memory";
    case SPACES_ERR_EXCEEDED_CEILING:
      return "the chunk's ceiling would be exceeded";
    case SPACES_ERR_EXCEEDED_HEAP_LIMIT:
      return "the process's heap limit would be exceeded";
    case SPACES_ERR_NOT_FIXED_SIZE:
      return "not a fixed-size block";
    case SPACES_ERR_DOUBLE_FREE:
      return "double free";
    case SPACES_ERR_BAD_POINTER:
      return "not the start of a live block";
    case SPACES_ERR_BAD_ARGUMENT:
      return "bad argument";
    case SPACES_ERR_CORRUPT:
      return "the chunk is corrupt";
    case SPACES_ERR_NOT_FOUND:
      return "no such chunk";
    case SPACES_ERR_EXISTS:
      return "the name or key is taken";
    case SPACES_ERR_PERMISSION:
      return "permission denied";
    case SPACES_ERR_INCOMPATIBLE:
      return "the segment is not one that this process can use";
    case SPACES_ERR_ADDRESS_TAKEN:
      return "the chunk's address is taken";
    case SPACES_ERR_BUSY:
      return "the chunk is busy";
    case SPACES_ERR_LIMIT:
      return "a limit was reached";
    case SPACES_ERR_NOT_LOCKED:
      return "this thread does not hold the lock";
    case SPACES_ERR_CANNOT_RESIZE:
      return "the block cannot be resized in place";
    case SPACES_ERR_UNSUPPORTED:
      return "not for this kind of chunk";
    case SPACES_ERR_SYSTEM:
      return "a system call failed";
    case SPACES_ERR_CONFLICT:
      return "the root or lease is not as expected";
    case SPACES_ERR_TIMEOUT:
      return "the time ran out";
    case SPACES_ERR_EXCEEDED_QUOTA:
      return "the process's quota would be exceeded";
    case SPACES_ERR_LEAK:
      return "nothing points to a live block";
    case SPACES_ERR_DATA_RACE:
      return "two threads used an unserialized chunk at once";
    case SPACES_ERR_USE_AFTER_FREE:
      return "a block was used after it was freed";
    case SPACES_ERR_OVERRUN:
      return "an access past the end of a block";
    case SPACES_ERR_UNDERRUN:
      return "an access before the start of a block";
    case SPACES_ERR_MISMATCHED_FREE:
      return "a free that does not match its allocation";
    case SPACES_ERR_INTERIOR_POINTER:
      return "a pointer into the middle of a block";
    case SPACES_ERR_FOREIGN_POINTER:
      return "a pointer from outside the chunk";
    case SPACES_ERR_BAD_HANDLE:
      return "a destroyed or unknown chunk handle";
    case SPACES_ERR_BLOCK_TOO_BIG:
      return "the block could never fit";
    case SPACES_ERR_FIXED_BLOCK:
      return "a fixed block where a variable one was expected";
  }
  return "unknown error";
}
