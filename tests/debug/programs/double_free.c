#include "program.h"

int main(int argc, char** argv) {
  char* block = hide(malloc(ASKED("large") ? 100000 : 24)); /* [allocated] */
  if (ASKED("grown")) {
    block = hide(realloc(hide(block), 50));
    block = hide(realloc(hide(block), 100)); /* [reallocated] */
  }
  free(hide(block));                                   /* [freed] */
  if (ASKED("realloc")) hide(realloc(hide(block), 8)); /* [resized] */
  free(hide(block));                                   /* [again] */
  return 0;
}
