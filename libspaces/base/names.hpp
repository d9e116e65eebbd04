#pragma once

#include <cstring>
#include <string_view>

#include "base/fault.hpp"

namespace spaces::base {

// Reads no further than it takes to know that a name is too long.
inline std::string_view bounded_name(const char* name) {
  return name == nullptr ? std::string_view() : std::string_view(name, strnlen(name, SPACES_MAX_NAME + 1));
}

inline bool valid_root_name(std::string_view name, Fault& fault) {
  if (!name.empty() && name.size() <= SPACES_MAX_NAME && name.find('\0') == std::string_view::npos) return true;
  fault.set(SPACES_ERR_BAD_ARGUMENT) << "a name must be 1 to " << SPACES_MAX_NAME << " bytes with no NUL, and "
                                     << Quoted{name} << " is not";
  return false;
}

inline bool valid_chunk_name(std::string_view name, Fault& fault) {
  if (!valid_root_name(name, fault)) return false;
  if (name.find('/') == std::string_view::npos && !name.starts_with("0x") && !name.starts_with("id:")) return true;
  fault.set(SPACES_ERR_BAD_ARGUMENT) << Quoted{name}
                                     << " cannot name a chunk: one with a '/' would read as a path, and "
                                     << "one that starts with 0x or id: as a key or a segment's id";
  if (name.find('/') != std::string_view::npos)
    fault.message << "; a file is opened with SPACES_CHUNK_FILE_MAPPING, and deleted like any other";
  return false;
}

}  // namespace spaces::base
