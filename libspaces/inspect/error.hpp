#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

#include "base/fault.hpp"

namespace spaces::inspect {

// All that the inspector throws. The message names the cause, and is safe to print.
class Error : public std::runtime_error {
 public:
  Error(SpacesErrorCode code, const std::string& message) : std::runtime_error(message), code_(code) {}
  explicit Error(const base::Fault& fault) : Error(fault.code, fault.message.c_str()) {}

  [[nodiscard]] SpacesErrorCode code() const { return code_; }

 private:
  SpacesErrorCode code_;
};

inline constexpr std::string_view kOutOfMemory = "out of memory; see ulimit -v and -d";

// The text of an errno value or of an exception. It names the resource limit that may be behind it.
std::string cause_of(int error);
std::string cause_of(const std::exception& error);

}  // namespace spaces::inspect
