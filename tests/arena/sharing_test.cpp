// An arena and its chunk: ceilings, other processes, and kills.
#include <sys/mman.h>

#include <string>
#include <thread>

#include "arena/uses.hpp"
#include "crash/tracee.hpp"
#include "support/child.hpp"
#include "support/needs.hpp"
#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

void expect_ceiling_obeyed(SpacesChunk chunk) {
  constexpr std::size_t kCeiling = 2 * kMiB;
  ASSERT_EQ(spaces_chunk_set_ceiling(chunk, kCeiling), 0U);
  SpacesArena* head = spaces_arena_create_in(chunk);
  std::vector<FilledUse> uses;
  while (void* const start = spaces_arena_use(&head, 100, 0)) {
    uses.push_back(FilledUse::fill(start, 100, static_cast<char>(uses.size())));
    ASSERT_LT(uses.size() * 100, kCeiling);
  }
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "ceiling"));
  EXPECT_GT(uses.size() * 100, kCeiling * 2 / 3);
  EXPECT_LE(spaces_chunk_size(chunk), kCeiling);

  spaces_chunk_set_ceiling(chunk, 0);
  EXPECT_NE(spaces_arena_use(&head, 100, 0), nullptr);
  for (const FilledUse& use : uses) ASSERT_TRUE(use.is_intact());
  spaces_arena_free(&head);
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST(ArenaCeiling, OfASharedChunkIsObeyed) { expect_ceiling_obeyed(TestChunk()); }

TEST(ArenaCeiling, OfAPrivateChunkIsObeyed) {
  SpacesChunk chunk = spaces_chunk_create(0);
  expect_ceiling_obeyed(chunk);
  spaces_chunk_destroy(chunk);
}

TEST(SharedArena, IsReadUsedAndFreedByAProcessWithAnotherHandleAndAddress) {
  const TestChunk chunk(4 * kMiB, SPACES_CHUNK_RELOCATABLE);
  SpacesArena* const built = spaces_arena_create_in(chunk);
  SpacesArena* head = built;
  std::vector<std::size_t> offsets;
  offsets.reserve(5000);
  for (int i = 0; i < 5000; ++i) {
    offsets.push_back(spaces_chunk_offset(chunk, spaces_arena_strdup(&head, std::to_string(i).c_str())));
  }
  const SpacesArenaMark mark = spaces_arena_mark(head);
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "numbers", nullptr, head));

  Child other([&] {
    void* const base = spaces_chunk_base(chunk);
    ASSERT_TRUE(spaces_chunk_destroy(chunk));
    ASSERT_EQ(mmap(base, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0), base);
    SpacesChunk moved = spaces_chunk_open(chunk.name(), nullptr);
    head = static_cast<SpacesArena*>(spaces_chunk_get_root(moved, "numbers"));
    ASSERT_TRUE(moved != chunk && head != nullptr && head != built);
    for (int i = 0; i < 100; ++i) EXPECT_EQ(spaces_chunk_of(spaces_arena_use_zero(&head, 500, 0)), moved);
    EXPECT_TRUE(spaces_arena_rewind(head, mark));
    EXPECT_EQ(spaces_arena_total_used(head), 5000U * 8);
    for (int i = 0; i < 5000; ++i) ASSERT_EQ(static_cast<char*>(spaces_chunk_at(moved, offsets[i])), std::to_string(i));
    EXPECT_TRUE(spaces_chunk_set_root(moved, "numbers", head, nullptr));
    spaces_arena_free(&head);
  });
  EXPECT_TRUE(other.succeeded());
  EXPECT_TRUE(is_whole(chunk, 0));
}

// Takes and drops many references, reads, and then drops the one that it was given.
void hold_and_let_go(SpacesArena* head, const FilledUse& use) {
  for (int i = 0; i < 20'000; ++i) ASSERT_TRUE(spaces_arena_reference(head) && spaces_arena_unreference(&head));
  EXPECT_TRUE(use.is_intact());
  EXPECT_TRUE(spaces_arena_unreference(&head));
}

TEST(SharedArena, IsFreedOnceByTheLastOfRacingProcessesAndThreads) {
  const TestChunk chunk;
  SpacesArena* head = spaces_arena_create_in(chunk);
  const FilledUse use = FilledUse::fill(spaces_arena_use(&head, 1000, 0), 1000, 'h');
  for (int i = 0; i < 4; ++i) ASSERT_TRUE(spaces_arena_reference(head));
  Child first([&] { hold_and_let_go(head, use); });
  Child second([&] { hold_and_let_go(head, use); });
  std::thread third(hold_and_let_go, head, use);
  hold_and_let_go(head, use);
  third.join();
  EXPECT_TRUE(first.succeeded() && second.succeeded());
  EXPECT_TRUE(is_whole(chunk, 0));
}

// A sanitizer's runtime would be most of the trace.
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
TEST(SharedArena, CanBeUsedAndFreedAfterAKillAtAnyInstruction) {
  if (!Tracee::is_allowed()) return leave_out("ptrace");
  const TestChunk chunk;
  SpacesArena* head = nullptr;
  SpacesArenaMark mark{};
  FilledUse kept{};
  const auto grow_and_rewind = [&] {
    spaces_arena_use(&head, 3000, 0);
    spaces_arena_rewind(head, mark);
  };
  const auto make_arena = [&] {
    head = spaces_arena_create_in(chunk);
    kept = FilledUse::fill(spaces_arena_use(&head, 2000, 0), 2000, 'k');
    mark = spaces_arena_mark(head);
  };

  make_arena();
  Tracee traced(ChildNamespace::kParents, grow_and_rewind, grow_and_rewind);
  const Trace trace(traced, [] { return false; });
  spaces_arena_free(&head);

  std::size_t kills_that_leaked = 0;
  for (std::size_t instructions = 0; instructions <= trace.instructions(); ++instructions) {
    const std::size_t blocks_before = spaces_chunk_count(chunk);
    make_arena();
    {
      Tracee victim(ChildNamespace::kParents, grow_and_rewind, grow_and_rewind);
      trace.advance(victim, instructions, 0);
    }
    std::vector<FilledUse> uses{kept};
    for (char letter = 'A'; letter <= 'Z'; ++letter) {
      uses.push_back(FilledUse::fill(spaces_arena_use(&head, 400, 0), 400, letter));
    }
    for (const FilledUse& use : uses) ASSERT_TRUE(use.is_intact()) << instructions;
    ASSERT_TRUE(spaces_arena_rewind(head, mark)) << instructions;
    ASSERT_EQ(spaces_arena_total_used(head), 2000U) << instructions;
    spaces_arena_free(&head);
    const std::size_t leaked = spaces_chunk_count(chunk) - blocks_before;
    ASSERT_LE(leaked, 1U) << instructions;
    kills_that_leaked += leaked;
  }
  EXPECT_GT(kills_that_leaked, 0U) << "no kill came between taking a block and linking it";
  EXPECT_TRUE(is_whole(chunk, kills_that_leaked));
}
#endif

}  // namespace
}  // namespace spaces::test
