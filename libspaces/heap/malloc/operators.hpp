#pragma once

#include <cstdint>

#include "shm/cell.hpp"

// A program may define some forms of operator new and delete, and leave the rest to a library.
namespace spaces::heap::operators {

// The forms that others are defined to call.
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

// Whether any of them is in force that is not this library's. The first call takes the loader's lock.
bool are_replaced();

// The definition that the process uses. are_replaced() has been called.
void* definition_of(Form form);

// Where malloc is not this library's, a plugin may still be bound to its operators, and share blocks with code that is
// not. Once this is set they allocate from malloc, as the C++ runtime's do. The fast paths, which they share with
// spaces_malloc, stay closed.
inline constinit shm::Cell<bool> forward_to_malloc;

}  // namespace spaces::heap::operators
