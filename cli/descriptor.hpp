#pragma once

#include <cerrno>
#include <cstring>
#include <string>

#include "inspect/descriptor.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {

using inspect::Descriptor;

[[noreturn]] inline void fail_with_errno(const std::string& what, int error = errno) {
  throw inspect::Error(SPACES_ERR_SYSTEM, what + ": " + std::strerror(error));
}

}  // namespace spaces::cli
