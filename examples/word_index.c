/* An index of words that any number of workers fill at once, and that other programs query.
 *
 *   word_index CHUNK add FILE...
 *   word_index CHUNK query WORD...
 *
 * A worker may be killed at any point. It counts a file's words in leased blocks, which come back if it dies, and a
 * file is seen by queries only once all of its words are in. */
#include <ctype.h>
#include <spaces.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { kBuckets = 1 << 15, kLongestWord = 63 };

typedef struct File {
  atomic_bool is_indexed;
  char path[];
} File;

/* How often one word is in one file. */
typedef struct Entry {
  struct Entry* next;
  const File* file;
  size_t count;
  char word[];
} Entry;

typedef struct Index {
  _Atomic(Entry*) buckets[kBuckets];
} Index;

static SpacesChunk chunk;

static int give_up(SpacesErrorInfo* error) {
  fprintf(stderr, "word_index: %s\n", error->message);
  spaces_error_unwind();
  exit(1);
}

static void* lease(size_t size) { return spaces_chunk_alloc(chunk, size, SPACES_FLAG_LEASED | SPACES_FLAG_ZERO_INIT); }

/* Of racing workers, one sets the root. */
static Index* find_or_make_index(void) {
  if (spaces_chunk_get_root(chunk, "index") == NULL) {
    Index* fresh = lease(sizeof *fresh);
    if (!spaces_chunk_set_root(chunk, "index", NULL, fresh)) spaces_chunk_free(fresh);
  }
  return spaces_chunk_get_root(chunk, "index");
}

static size_t bucket_of(const char* word) {
  size_t hash = 0;
  for (; *word != '\0'; ++word) hash = hash * 131 + (unsigned char)*word;
  return hash % kBuckets;
}

/* Reads the next run of letters, in lower case. Returns its length, or 0 at the end. */
static size_t read_word(FILE* input, char word[kLongestWord + 1]) {
  size_t length = 0;
  for (int c = getc_unlocked(input); c != EOF && (isalpha(c) || length == 0); c = getc_unlocked(input)) {
    if (isalpha(c) && length < kLongestWord) word[length++] = (char)tolower(c);
  }
  word[length] = '\0';
  return length;
}

static void count_words(FILE* input, Entry* tally[kBuckets]) {
  char word[kLongestWord + 1];
  for (size_t length; (length = read_word(input, word)) != 0;) {
    Entry** link = &tally[bucket_of(word)];
    while (*link != NULL && strcmp((*link)->word, word) != 0) link = &(*link)->next;
    if (*link == NULL) {
      *link = lease(sizeof(Entry) + length + 1);
      memcpy((*link)->word, word, length);
    }
    ++(*link)->count;
  }
}

/* Empties the tally into the index. A block is published before it is linked: a kill in between loses that block,
 * where the other order would leave a link to a freed one. */
static void commit(Index* index, const char* path, Entry* tally[kBuckets]) {
  File* file = lease(sizeof *file + strlen(path) + 1);
  memcpy(file->path, path, strlen(path) + 1);
  spaces_chunk_publish(file);
  for (size_t bucket = 0; bucket < kBuckets; ++bucket) {
    for (Entry* entry; (entry = tally[bucket]) != NULL;) {
      tally[bucket] = entry->next;
      entry->file = file;
      spaces_chunk_publish(entry);
      do {
        entry->next = index->buckets[bucket];
      } while (!atomic_compare_exchange_weak(&index->buckets[bucket], &entry->next, entry));
    }
  }
  file->is_indexed = 1;
}

static int add(Index* index, const char* path) {
  static Entry* tally[kBuckets];
  FILE* input = fopen(path, "r");
  if (input != NULL) count_words(input, tally);
  if (input == NULL || ferror(input)) {
    perror(path);
    return 0;
  }
  fclose(input);
  commit(index, path, tally);
  return 1;
}

static void query(Index* index, char* word) {
  for (char* c = word; *c != '\0'; ++c) *c = (char)tolower((unsigned char)*c);
  size_t total = 0;
  size_t files = 0;
  const Entry* most = NULL;
  for (const Entry* entry = index->buckets[bucket_of(word)]; entry != NULL; entry = entry->next) {
    if (!entry->file->is_indexed || strcmp(entry->word, word) != 0) continue;
    total += entry->count;
    ++files;
    if (most == NULL || entry->count > most->count) most = entry;
  }
  printf("%s: %zu times in %zu files", word, total, files);
  if (most != NULL) printf(", most in %s (%zu)", most->file->path, most->count);
  printf("\n");
}

int main(int argc, char** argv) {
  const int adds = argc > 2 && strcmp(argv[2], "add") == 0;
  if (argc < 4 || !(adds || strcmp(argv[2], "query") == 0)) {
    fprintf(stderr, "usage: word_index CHUNK add FILE... | word_index CHUNK query WORD...\n");
    return 2;
  }
  spaces_set_error_handler(give_up);
  chunk = spaces_chunk_open(argv[1], NULL);
  Index* index = find_or_make_index();
  int ok = 1;
  for (int i = 3; i < argc && ok; ++i) {
    if (adds) {
      ok = add(index, argv[i]);
    } else {
      query(index, argv[i]);
    }
  }
  spaces_chunk_destroy(chunk);
  return !ok;
}
