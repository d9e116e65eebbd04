#pragma once

#include <cstddef>

#include "base/text.hpp"
#include "spaces.h"

namespace spaces::base {

// Describes why a call failed. An engine fills it in, and the entry point reports it once every lock is released.
struct Fault {
  SpacesErrorCode code = SPACES_OK;  // the exact code, where there is one
  const std::byte* corrupt_address = nullptr;
  bool is_delivered = false;  // the engine has told the error handler itself
  Text message;

  // Replaces the code and clears the message, which the caller then writes: `fault.set(SPACES_ERR_EXISTS) << "..."`.
  Text& set(SpacesErrorCode new_code) {
    code = new_code;
    message.clear();
    return message;
  }
};

// Returns the general code that an exact code belongs to. A general code is returned as it is.
constexpr SpacesErrorCode primary_code(SpacesErrorCode code) {
  switch (code) {
    case SPACES_ERR_INTERIOR_POINTER:
    case SPACES_ERR_FOREIGN_POINTER:
    case SPACES_ERR_FIXED_BLOCK:
    case SPACES_ERR_MISMATCHED_FREE:
      return SPACES_ERR_BAD_POINTER;
    case SPACES_ERR_USE_AFTER_FREE:
    case SPACES_ERR_OVERRUN:
    case SPACES_ERR_UNDERRUN:
      return SPACES_ERR_CORRUPT;
    case SPACES_ERR_BAD_HANDLE:
      return SPACES_ERR_BAD_ARGUMENT;
    case SPACES_ERR_BLOCK_TOO_BIG:
      return SPACES_ERR_OUT_OF_MEMORY;
    default:
      return code;
  }
}

}  // namespace spaces::base
