/* A list of notes in a chunk that is a file. It holds offsets, so the file works wherever it is mapped.
 *
 *   notebook FILE [NOTE]...    adds the notes, then prints all, newest first */
#include <spaces.h>
#include <stdio.h>
#include <string.h>

typedef struct Note {
  size_t older; /* an offset; 0 ends the list */
  char text[];
} Note;

/* Setting the root links the note and ends its lease in one step, so a kill neither leaks it nor leaves half of it. */
static int add(SpacesChunk chunk, const char* text) {
  Note* note = spaces_chunk_alloc(chunk, sizeof *note + strlen(text) + 1, SPACES_FLAG_LEASED);
  if (note == NULL) return 0;
  memcpy(note->text, text, strlen(text) + 1);
  do {
    Note* newest = spaces_chunk_get_root(chunk, "newest");
    note->older = spaces_chunk_offset(chunk, newest);
    if (spaces_chunk_set_root(chunk, "newest", newest, note)) return 1;
  } while (spaces_last_error() == SPACES_ERR_CONFLICT); /* another process added one meanwhile */
  return 0;
}

int main(int argc, char** argv) {
  if (argc < 2) {
    fprintf(stderr, "usage: notebook FILE [NOTE]...\n");
    return 2;
  }
  const SpacesOpenOptions options = {
      .structSize = sizeof options,
      .ceiling = 4 << 20,
      .flags = SPACES_CHUNK_GROWABLE | SPACES_CHUNK_FILE_MAPPING | SPACES_CHUNK_RELOCATABLE};
  SpacesChunk chunk = spaces_chunk_open(argv[1], &options);
  if (chunk == NULL) return 1;

  int ok = 1;
  for (int i = 2; i < argc && ok; ++i) ok = add(chunk, argv[i]);
  for (Note* note = spaces_chunk_get_root(chunk, "newest"); note != NULL; note = spaces_chunk_at(chunk, note->older)) {
    puts(note->text);
  }
  return !(spaces_chunk_destroy(chunk) && ok);
}
