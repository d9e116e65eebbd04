#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>

#include "base/fault.hpp"

namespace spaces::inspect {

// The only exception type that the inspector throws. The message names the cause, and is safe to print.
class Error : public std::runtime_error {
 public:
  Error(SpacesErrorCode code, const std::string& message) : std::runtime_error(message), code_(code) {}
  explicit Error(const base::Fault& fault) : Error(fault.code, fault.message.c_str()) {}

  [[nodiscard]] SpacesErrorCode code() const { return code_; }

 private:
  SpacesErrorCode code_;
};

inline constexpr std::string_view kOutOfMemory = "out of memory; see ulimit -v and -d";

// Returns the text of an errno value or of an exception, and names the resource limit that may have caused it.
std::string cause_of(int error);
std::string cause_of(const std::exception& error);

// Throws an Error with the code SPACES_ERR_SYSTEM, whose message is `what` and the cause of `error`.
[[noreturn]] inline void fail_with_errno(const std::string& what, int error = errno) {
  throw Error(SPACES_ERR_SYSTEM, what + ": " + cause_of(error));
}

// Returns the result of a system call. Throws a std::system_error that names `call` if the result is negative.
template <typename Result>
Result checked(Result result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

}  // namespace spaces::inspect
