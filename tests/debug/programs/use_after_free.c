#include "program.h"

int main(int argc, char** argv) {
  char* block = hide(malloc(ASKED("large") ? 5000 : 40)); /* [allocated] */
  *(char**)block = block;
  free(hide(block)); /* [freed] */
  if (ASKED("pattern")) return hide(block)[39] == (char)0xdd && malloc(40) != block ? 77 : 1;
  if (ASKED("pointer")) return **(char**)hide(block); /* [followed] */
  if (ASKED("write") || ASKED("write_then_churn")) hide(block)[3] = 1;
  for (int i = 0; i < 1000 && (ASKED("churn") || ASKED("write_then_churn")); ++i) free(hide(malloc(40)));
  return hide(block)[8] == 0; /* [read] */
}
