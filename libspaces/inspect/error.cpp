#include "inspect/error.hpp"

#include <cerrno>
#include <cstring>
#include <new>
#include <system_error>

namespace spaces::inspect {
namespace {

const char* limit_behind(int error) {
  switch (error) {
    case EMFILE:
      return "; see ulimit -n";
    case EFBIG:
      return "; see ulimit -f";
    case ENOMEM:
      return "; see ulimit -v and -d";
    case EAGAIN:  // fork and pthread_create give this; the latter also when it cannot map a stack
      return "; see ulimit -u, and for a thread's stack also -v and -d";
    default:
      return "";
  }
}

}  // namespace

std::string cause_of(int error) { return std::string(std::strerror(error)) + limit_behind(error); }

std::string cause_of(const std::exception& error) {
  if (dynamic_cast<const std::bad_alloc*>(&error) != nullptr) return std::string(kOutOfMemory);
  const auto* const system = dynamic_cast<const std::system_error*>(&error);
  return std::string(error.what()) + (system != nullptr ? limit_behind(system->code().value()) : "");
}

}  // namespace spaces::inspect
