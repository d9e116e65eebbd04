#pragma once

#include <cstdint>

#include "shm/cell.hpp"

// A program may define some forms of operator new and delete, and leave the rest to a library.
namespace spaces::heap::operators {

// The forms that the language defines the other forms to call.
enum class Form : std::uint8_t {
  kNew,
  kNewArray,
  kAlignedNew,
  kAlignedNewArray,
  kDelete,
  kDeleteArray,
  kAlignedDelete,
  kAlignedDeleteArray,
};

// Whether the process uses a definition of any Form that is not this library's. The first call takes the loader's lock.
bool are_replaced();

// Returns the definition that the process uses. are_replaced() must have been called.
void* definition_of(Form form);

// Set where malloc is not this library's. A plugin may still be bound to this library's operators, and share blocks
// with code that is not, so the operators then call malloc, as the C++ runtime's do. The fast paths, which they share
// with spaces_malloc, stay closed.
inline constinit shm::Cell<bool> forward_to_malloc;

}  // namespace spaces::heap::operators
