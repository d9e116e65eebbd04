#pragma once

#include <cstddef>

// Where the code of the C and C++ libraries and of the loader lies. What they allocate, such as stdout's buffer,
// belongs to the process, whichever thread happened to need it first.
namespace spaces::heap::runtime_code {

// Finds that code. False if the C library and the loader are linked statically.
bool locate();

bool contains(const std::byte* address);

}  // namespace spaces::heap::runtime_code
