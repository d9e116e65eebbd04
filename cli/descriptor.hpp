#pragma once

#include <cerrno>
#include <string>

#include "inspect/descriptor.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {

using inspect::Descriptor;

[[noreturn]] inline void fail_with_errno(const std::string& what, int error = errno) {
  throw inspect::Error(SPACES_ERR_SYSTEM, what + ": " + inspect::cause_of(error));
}

}  // namespace spaces::cli
