/* What the programs with bugs share. Each takes the name of one bug, and a comment in brackets names each line that the
 * report must show. */
#pragma once

#include <stdlib.h>
#include <string.h>

#define ASKED(name) (argc > 1 && strcmp(argv[1], name) == 0)

/* Keeps the compiler from seeing, and so from removing, the bug. */
static inline char* hide(const void* pointer) {
  char* hidden;
  __asm__ volatile("" : "=r"(hidden) : "0"(pointer) : "memory");
  return hidden;
}
