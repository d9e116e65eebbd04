// A plugin that frees blocks of the C and C++ runtimes, and has them free its own.
#include <cstdlib>
#include <cstring>
#include <string>

#include "spaces.h"

extern "C" int share_strings() {
  spaces_free(spaces_malloc(100));
  std::string text(100, 'a');
  for (int i = 0; i < 10; ++i) text += std::string(text.begin(), text.end());
  text.shrink_to_fit();
  char* const copy = strdup(text.c_str());
  const auto length = static_cast<int>(std::strlen(copy));
  std::free(copy);
  return length;
}
