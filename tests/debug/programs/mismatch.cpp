#include <new>

#include "program.h"

namespace {

struct Counted {
  ~Counted() { hide(this); }
};

template <typename T>
T* hidden(T* pointer) {
  return reinterpret_cast<T*>(hide(pointer));
}

constexpr std::align_val_t kWide{64};
constexpr std::align_val_t kWider{128};

}  // namespace

// Each bug has its allocation and its free on one line, so one mark names both.
int main(int argc, char** argv) {
  if (ASKED("free_of_new")) free(hidden(new int));                                 // [free_of_new]
  if (ASKED("realloc_of_new")) free(hide(realloc(hidden(new int), 9)));            // [realloc_of_new]
  if (ASKED("delete_of_malloc")) delete hide(malloc(1));                           // [delete_of_malloc]
  if (ASKED("delete_of_array")) delete hidden(new int[3]);                         // [delete_of_array]
  if (ASKED("delete_of_objects")) delete hidden(new Counted[3]);                   // [delete_of_objects]
  if (ASKED("array_delete_of_new")) delete[] hidden(new int);                      // [array_delete_of_new]
  if (ASKED("size")) operator delete(hide(operator new(40)), 24);                  // [size]
  if (ASKED("alignment")) operator delete(hide(operator new(64, kWide)), kWider);  // [alignment]
  if (ASKED("no_alignment")) operator delete(hide(operator new(64, kWide)));       // [no_alignment]
  operator delete(hide(operator new(64, kWide)), 64, kWide);
  delete[] hidden(new Counted[3]);
  delete hidden(new (std::nothrow) int);
}
