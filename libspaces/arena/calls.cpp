// The arenas' entry points: they check their arguments, and make the arena that a NULL head stands for.
#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

#include "arena/arena.hpp"
#include "base/report.hpp"

namespace spaces::arena {
namespace {

template <typename... Words>
[[gnu::cold, gnu::noinline]] void refuse(const char* function, SpacesErrorCode code, Words... cause) {
  base::Call call{.function = function};
  base::Fault fault;
  (fault.set(code) << ... << cause);
  base::report(call, fault);
}

// is_head, is_arena and is_text each report an argument that they do not accept.
bool is_head(const char* function, SpacesArena* const* head) {
  if (head != nullptr) return true;
  refuse(function, SPACES_ERR_BAD_ARGUMENT, "`head` is NULL; pass the address of a SpacesArena pointer");
  return false;
}

bool is_arena(const char* function, const SpacesArena* arena) {
  if (arena != nullptr && static_cast<const Arena*>(arena)->is_live()) return true;
  refuse(function, SPACES_ERR_BAD_POINTER, "there is no arena at ", reinterpret_cast<const std::byte*>(arena),
         ": it has been freed, or was never made");
  return false;
}

bool is_text(const char* function, const char* text) {
  if (text != nullptr) return true;
  refuse(function, SPACES_ERR_BAD_ARGUMENT, "the string is NULL");
  return false;
}

// Returns the arena at `head`, and makes one if there is none. Null on failure.
Arena* arena_for(const char* function, SpacesArena** head, const UseRequest& request) {
  if (!is_head(function, head)) return nullptr;
  if (*head == nullptr) {
    *head = Arena::create_for(request);
  } else if (!is_arena(function, *head)) {
    return nullptr;
  }
  return static_cast<Arena*>(*head);
}

std::byte* use(const char* function, SpacesArena** head, const UseRequest& request) {
  Arena* const arena = arena_for(function, head, request);
  return arena != nullptr ? arena->use(request) : nullptr;
}

char* copy_text(const char* function, SpacesArena** head, std::string_view text) {
  auto* const copy = reinterpret_cast<char*>(use(function, head, {.size = text.size() + 1}));
  if (copy == nullptr) return nullptr;
  std::memcpy(copy, text.data(), text.size());
  copy[text.size()] = '\0';
  return copy;
}

std::size_t total(const char* function, const SpacesArena* arena, std::size_t (Arena::*figure)() const) {
  if (arena == nullptr) return 0;
  return is_arena(function, arena) ? (static_cast<const Arena*>(arena)->*figure)() : SPACES_ERROR_RET;
}

}  // namespace
}  // namespace spaces::arena

using namespace spaces::arena;  // NOLINT(google-build-using-namespace)

SpacesArena* spaces_arena_create_in(SpacesChunk chunk) { return Arena::create_in(chunk); }

void spaces_arena_free(SpacesArena** head) {
  if (!is_head(__func__, head) || *head == nullptr || !is_arena(__func__, *head)) return;
  // The head is cleared first, because it may lie in one of the arena's own uses.
  static_cast<Arena*>(std::exchange(*head, nullptr))->destroy();
}

void*(spaces_arena_use)(SpacesArena** head, size_t size, size_t block_size) {
  return use(__func__, head, {size, block_size});
}

void* spaces_arena_use_zero(SpacesArena** head, size_t size, size_t block_size) {
  std::byte* const start = use(__func__, head, {size, block_size});
  return start != nullptr ? std::memset(start, 0, size) : nullptr;
}

void* spaces_arena_use_backfill(SpacesArena** head, size_t size, size_t block_size) {
  const UseRequest request{size, block_size};
  Arena* const arena = arena_for(__func__, head, request);
  return arena != nullptr ? arena->backfill(request) : nullptr;
}

void* spaces_arena_use_aligned(SpacesArena** head, size_t size, size_t alignment, size_t block_size) {
  if (std::has_single_bit(alignment))
    return use(__func__, head, {size, block_size, std::max(alignment, kUseAlignment)});
  refuse(__func__, SPACES_ERR_BAD_ARGUMENT, "alignment ", alignment, " is not a power of two");
  return nullptr;
}

char* spaces_arena_strdup(SpacesArena** head, const char* text) {
  return is_text(__func__, text) ? copy_text(__func__, head, text) : nullptr;
}

char* spaces_arena_strndup(SpacesArena** head, const char* text, size_t length) {
  return is_text(__func__, text) ? copy_text(__func__, head, {text, strnlen(text, length)}) : nullptr;
}

void* spaces_arena_extend(SpacesArena** head, void* old_use, size_t size, size_t new_size) {
  if (old_use == nullptr) return use(__func__, head, {.size = new_size});
  if (!is_head(__func__, head) || !is_arena(__func__, *head)) return nullptr;
  return static_cast<Arena*>(*head)->extend(static_cast<std::byte*>(old_use), size, new_size);
}

SpacesArenaMark spaces_arena_mark(SpacesArena* arena) {
  if (arena == nullptr) return {0};
  return {is_arena(__func__, arena) ? static_cast<Arena*>(arena)->mark() : SPACES_ERROR_RET};
}

int spaces_arena_rewind(SpacesArena* arena, SpacesArenaMark mark) {
  if (arena == nullptr && mark.reserved_position == 0) return 1;
  if (!is_arena(__func__, arena)) return 0;
  if (static_cast<Arena*>(arena)->rewind(mark.reserved_position)) return 1;
  refuse(__func__, SPACES_ERR_BAD_ARGUMENT, "the mark is another arena's, or this one has been rewound past it");
  return 0;
}

int spaces_arena_reference(SpacesArena* arena) {
  if (!is_arena(__func__, arena)) return 0;
  if (static_cast<Arena*>(arena)->reference()) return 1;
  refuse(__func__, SPACES_ERR_LIMIT, "the arena has ", UINT32_MAX, " references, which is the most");
  return 0;
}

int spaces_arena_unreference(SpacesArena** head) {
  if (!is_head(__func__, head) || !is_arena(__func__, *head)) return 0;
  const Arena::Release release = static_cast<Arena*>(*head)->unreference();
  if (release == Arena::Release::kWasLast) spaces_arena_free(head);
  if (release != Arena::Release::kNotReferenced) return 1;
  refuse(__func__, SPACES_ERR_BAD_ARGUMENT, "the arena has no reference; free it with spaces_arena_free");
  return 0;
}

size_t spaces_arena_total_alloc(const SpacesArena* arena) { return total(__func__, arena, &Arena::total_alloc); }

size_t spaces_arena_total_used(const SpacesArena* arena) { return total(__func__, arena, &Arena::total_used); }

size_t spaces_arena_total_overhead(const SpacesArena* arena) { return total(__func__, arena, &Arena::total_overhead); }
