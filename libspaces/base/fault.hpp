#pragma once

#include <cstddef>

#include "base/text.hpp"
#include "spaces.h"

namespace spaces::base {

// Why a call failed. An engine fills one in; the entry point reports it once every lock is dropped.
struct Fault {
  SpacesErrorCode code = SPACES_OK;  // the exact code, where there is one
  const std::byte* corrupt_address = nullptr;
  bool is_delivered = false;  // the engine has told the error handler itself
  Text message;

  // Starts over: `fault.set(SPACES_ERR_EXISTS) << "the cause, and what to do"`.
  Text& set(SpacesErrorCode new_code) {
    code = new_code;
    message.clear();
    return message;
  }
};

// The code that an exact code narrows; any other code is its own.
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
