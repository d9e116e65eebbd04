// No bug: it replaces two of the operators, and the compiler calls a third, the sized delete.
#include <new>

#include "program.h"

[[gnu::noinline]] void* operator new(std::size_t size) { return hide(malloc(size)); }
void operator delete(void* block) noexcept { free(block); }

int main() { delete hide(new char); }
