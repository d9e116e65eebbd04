#include "program.h"

int main(int argc, char** argv) {
  char local = 0;
  char* block = hide(malloc(100));                             /* [allocated] */
  free(hide(ASKED("stack") ? &local : block + atol(argv[1]))); /* [freed] */
  return 0;
}
