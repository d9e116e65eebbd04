#include "program.h"

/* overrun SIZE INDEX [COUNT] */
int main(int argc, char** argv) {
  const size_t size = (size_t)atol(argv[1]);
  char* block = hide(malloc(size)); /* [allocated] */
  char* neighbour = hide(malloc(size));
  for (long i = 0; i < (argc > 3 ? atol(argv[3]) : 1); ++i) hide(block)[atol(argv[2]) + i] = 1; /* [written] */
  free(neighbour);
  free(block); /* [freed] */
  return 0;
}
