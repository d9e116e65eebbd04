#pragma once

#include <cstdint>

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
void* in_force(Form form);

}  // namespace spaces::heap::operators
