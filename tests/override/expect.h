#pragma once

#include <stdio.h>
#include <unistd.h>

#define EXPECT(condition)                                                           \
  do {                                                                              \
    if (!(condition)) {                                                             \
      dprintf(STDERR_FILENO, "%s:%d: false: %s\n", __FILE__, __LINE__, #condition); \
      _exit(1);                                                                     \
    }                                                                               \
  } while (0)
