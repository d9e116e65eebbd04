/// @defgroup spaces-cpp The C++ classes
/// @details `<spaces.hpp>` needs C++17, and `<spaces_boost.hpp>` adds containers that store offsets. Everything is in
/// the namespace `spaces`. A call that fails throws. An error handler of your own runs first, and the built-in one is
/// silent.
#ifndef SPACES_HPP
#define SPACES_HPP

#include "spaces/allocator.hpp"
#include "spaces/blocks.hpp"
#include "spaces/chunk.hpp"
#include "spaces/errors.hpp"
#include "spaces/resources.hpp"

#endif
