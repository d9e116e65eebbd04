// Part of spaces.hpp: the exceptions, and the calls that turn a C failure into one.
#ifndef SPACES_ERRORS_HPP
#define SPACES_ERRORS_HPP

#include <cstddef>
#include <new>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>

#include "../spaces.h"

namespace spaces {

/// @addtogroup spaces-cpp
/// @{

/// What a failed call throws, unless an allocation found no room. `what()` names the cause.
class Error : public std::runtime_error {
 public:
  /// Makes an error that has a general code and an exact code.
  Error(SpacesErrorCode code, SpacesErrorCode exact_code, const std::string& message)
      : std::runtime_error(message), code_(code), exact_code_(exact_code) {}

  /// Makes an error whose exact code is its general code.
  Error(SpacesErrorCode code, const std::string& message) : Error(code, code, message) {}

  /// Makes an error from this thread's last failed call of the C interface.
  static Error last() { return {spaces_last_error(), spaces_last_error_exact(), spaces_last_error_message()}; }

  /// Gives the general code, such as SPACES_ERR_BAD_POINTER.
  [[nodiscard]] SpacesErrorCode code() const noexcept { return code_; }

  /// Gives the most specific code, such as SPACES_ERR_INTERIOR_POINTER.
  [[nodiscard]] SpacesErrorCode exact_code() const noexcept { return exact_code_; }

 private:
  SpacesErrorCode code_;
  SpacesErrorCode exact_code_;
};

/// What an allocation throws when it finds no room. It is a std::bad_alloc, and not an Error.
class BadAlloc : public std::bad_alloc {
 public:
  /// Makes an exception that has the codes and the message of `cause`.
  // NOLINTNEXTLINE(bugprone-throw-keyword-missing): the cause is kept, not thrown
  explicit BadAlloc(Error cause) noexcept : cause_(std::move(cause)) {}

  /// Gives the message, which names the cause.
  [[nodiscard]] const char* what() const noexcept override { return cause_.what(); }

  /// Gives SPACES_ERR_OUT_OF_MEMORY, or the `SPACES_ERR_EXCEEDED_` code of a ceiling, a quota or the heap limit.
  [[nodiscard]] SpacesErrorCode code() const noexcept { return cause_.code(); }

  /// Gives SPACES_ERR_BLOCK_TOO_BIG if the block could never fit, and otherwise the general code.
  [[nodiscard]] SpacesErrorCode exact_code() const noexcept { return cause_.exact_code(); }

 private:
  Error cause_;
};

/// @}

namespace detail {

inline constexpr std::size_t kBlockAlignment = 16;

// Makes a call whose failure the caller will report itself.
template <typename Function, typename... Arguments>
auto muted(Function function, Arguments... arguments) {
  const struct Restore {
    int before;
    ~Restore() { spaces_mute_default_handler(before); }
  } restore{spaces_mute_default_handler(1)};
  return function(arguments...);
}

// Makes a call, and throws if it returns what means failure: SPACES_ERROR_RET for a size, and otherwise zero.
template <typename Function, typename... Arguments>
auto checked(Function function, Arguments... arguments) {
  const auto result = muted(function, arguments...);
  if constexpr (std::is_same_v<decltype(result), const std::size_t>) {
    if (result == SPACES_ERROR_RET) throw Error::last();
  } else {
    if (!result) throw Error::last();
  }
  return result;
}

[[noreturn]] inline void throw_allocation_failure() {
  const SpacesErrorCode code = spaces_last_error();
  if (code == SPACES_ERR_OUT_OF_MEMORY || code == SPACES_ERR_EXCEEDED_CEILING || code == SPACES_ERR_EXCEEDED_QUOTA ||
      code == SPACES_ERR_EXCEEDED_HEAP_LIMIT) {
    throw BadAlloc(Error::last());
  }
  throw Error::last();
}

inline void* try_allocate(SpacesChunk chunk, std::size_t size, std::size_t alignment, unsigned flags) {
  return alignment == kBlockAlignment ? muted(spaces_chunk_alloc, chunk, size, flags)
                                      : muted(spaces_chunk_alloc_aligned, chunk, size, alignment, flags);
}

inline void* allocate(SpacesChunk chunk, std::size_t size, std::size_t alignment, unsigned flags = 0) {
  void* const block = try_allocate(chunk, size, alignment, flags);
  if (block == nullptr) throw_allocation_failure();
  return block;
}

constexpr std::size_t block_alignment(std::size_t needed) {
  return needed > kBlockAlignment ? needed : kBlockAlignment;
}

inline const char* c_name(const std::string& name) {
  if (name.find('\0') != std::string::npos) throw Error(SPACES_ERR_BAD_ARGUMENT, "a name must not hold a NUL");
  return name.c_str();
}

// Builds a T in a block, with braces if T is an aggregate, and frees the block if that throws.
template <typename T, typename... Arguments>
T* construct_in(void* block, Arguments&&... arguments) {
  try {
    if constexpr (std::is_constructible_v<T, Arguments...>) {
      return ::new (block) T(std::forward<Arguments>(arguments)...);
    } else {
      return ::new (block) T{std::forward<Arguments>(arguments)...};
    }
  } catch (...) {
    spaces_chunk_free(block);
    throw;
  }
}

}  // namespace detail

}  // namespace spaces

#endif
