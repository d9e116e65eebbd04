/* With MODULE, a module that has libspaces.a in it. Without, a program that unloads it before its user has ended. */
#include <dlfcn.h>
#include <pthread.h>

#include "expect.h"
#include "spaces.h"

#ifdef MODULE

int use_spaces(void) { return spaces_chunk_free(spaces_malloc(100)) && spaces_chunk_destroy(spaces_chunk_create(0)); }

#else

static void* load_use_and_unload(void* path) {
  void* const module = dlopen(path, RTLD_NOW);
  EXPECT(module != NULL);
  EXPECT(((int (*)(void))dlsym(module, "use_spaces"))());
  EXPECT(dlclose(module) == 0);
  return NULL;
}

int main(int argc, char** argv) {
  for (int round = 0; round < 3; ++round) {
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, load_use_and_unload, argv[argc - 1]) == 0 && pthread_join(thread, NULL) == 0);
  }
  if (fork() == 0) _exit(0);
  puts(dlopen(argv[argc - 1], RTLD_NOW | RTLD_NOLOAD) == NULL ? "unloaded" : "kept");
  return 0;
}

#endif
