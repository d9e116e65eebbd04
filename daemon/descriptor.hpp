#pragma once

#include <cerrno>
#include <system_error>

#include "inspect/descriptor.hpp"

namespace spaces::daemon {

using inspect::Descriptor;

// The result of a system call, unless it failed.
template <typename Result>
Result checked(Result result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

}  // namespace spaces::daemon
