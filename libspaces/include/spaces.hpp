// Spaces for C++17. A call that fails throws; a handler of your own still runs first, but the built-in one is silent.
#ifndef SPACES_HPP
#define SPACES_HPP

#include "spaces/allocator.hpp"
#include "spaces/blocks.hpp"
#include "spaces/chunk.hpp"
#include "spaces/errors.hpp"
#include "spaces/resources.hpp"

#endif
