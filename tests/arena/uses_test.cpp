// What one process sees of an arena, whichever chunk it draws on.
#include "arena/uses.hpp"

#include <array>
#include <optional>
#include <random>
#include <string>
#include <utility>

#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

constexpr std::size_t kArenaHeader = 80;
constexpr std::size_t kBlockHeader = 32;

// Each test ends by showing that freeing the arena frees every block.
class ArenaIn : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override {
    if (GetParam() == "shared") chunk_ = shared_.emplace();
    if (GetParam() == "private") chunk_ = spaces_chunk_create(0);
    if (chunk_ != nullptr) head_ = spaces_arena_create_in(chunk_);
    blocks_before_ = chunk_ != nullptr ? 0 : default_blocks();
  }
  void TearDown() override {
    spaces_arena_free(&head_);
    EXPECT_EQ(head_, nullptr);
    EXPECT_EQ(chunk_ != nullptr ? spaces_chunk_count(chunk_) : default_blocks(), blocks_before_);
    if (GetParam() == "private") spaces_chunk_destroy(chunk_);
  }

  static std::size_t default_blocks() {
    spaces_thread_cleanup();
    return spaces_chunk_count(spaces_init_default_chunk());
  }
  char* use(std::size_t size, std::size_t block_size = 0) {
    return static_cast<char*>(spaces_arena_use(&head_, size, block_size));
  }
  [[nodiscard]] std::size_t held() const { return spaces_arena_total_alloc(head_); }
  [[nodiscard]] std::size_t used() const { return spaces_arena_total_used(head_); }

  SpacesArena* head_ = nullptr;

 private:
  std::optional<TestChunk> shared_;
  SpacesChunk chunk_ = nullptr;
  std::size_t blocks_before_ = 0;
};

INSTANTIATE_TEST_SUITE_P(Chunks, ArenaIn, testing::Values("default", "private", "shared"),
                         [](const auto& kind) { return kind.param; });

TEST_P(ArenaIn, PutsNothingButPaddingBetweenUses) {
  char* next = use(8) + 8;
  for (std::size_t size = 0; size <= 33; ++size) {
    EXPECT_EQ(use(size), next);
    next += base::align_up(size, 8);
    EXPECT_EQ((spaces_arena_use)(&head_, size, 0), next) << "the exported function";
    next += base::align_up(size, 8);
  }
}

TEST_P(ArenaIn, KeepsItsHeadAndTakesBlocksOfTheSizeAsked) {
  use(1);
  const SpacesArena* const first_head = head_;
  for (const std::size_t block_size : {0, 256, 65536}) {
    const std::size_t before = held();
    while (held() == before) use(24, block_size);
    EXPECT_EQ(held() - before, block_size != 0 ? block_size : 4096);
  }
  EXPECT_TRUE(FilledUse::fill(use(5 * kMiB, 1), 5 * kMiB, 'b').is_intact());
  EXPECT_EQ(head_, first_head);
}

TEST_P(ArenaIn, FitsEverySizeAroundABlockInsideOne) {
  for (std::size_t size = 3990; size < 4110; ++size) {
    char* const start = use(size);
    char* const block = start - (start == reinterpret_cast<char*>(head_) + kArenaHeader ? kArenaHeader : kBlockHeader);
    EXPECT_LE(start + size, block + spaces_usable_size(block)) << size;
  }
}

TEST_P(ArenaIn, ZeroesWhatWasUsedBefore) {
  const FilledUse dirty = FilledUse::fill(use(8), 8, 'd');
  const SpacesArenaMark mark = spaces_arena_mark(head_);
  char* const start = FilledUse::fill(use(1001), 1001, 'x').start;
  ASSERT_TRUE(spaces_arena_rewind(head_, mark));
  ASSERT_EQ(spaces_arena_use_zero(&head_, 1001, 0), start);
  EXPECT_TRUE((FilledUse{start, 1001, '\0'}.is_intact()));
  EXPECT_TRUE(dirty.is_intact());
}

TEST_P(ArenaIn, BackfillsAnEarlierBlockBeforeItTakesANewOne) {
  char* const first = use(3000);
  use(4096 - kBlockHeader);
  const std::size_t before = held();
  EXPECT_EQ(spaces_arena_use_backfill(&head_, 500, 0), first + 3000);
  EXPECT_EQ(spaces_arena_use_backfill(&head_, 500, 0), first + 3504);
  EXPECT_EQ(held(), before);
  EXPECT_NE(spaces_arena_use_backfill(&head_, 500, 0), nullptr);
  EXPECT_EQ(held(), before + 4096);
}

TEST_P(ArenaIn, AlignsToEveryPowerOfTwo) {
  for (std::size_t alignment = 1; alignment <= 2 * kMiB; alignment *= 2) {
    for (const std::size_t size : {0, 1, 5000}) {
      void* const start = spaces_arena_use_aligned(&head_, size, alignment, 0);
      ASSERT_NE(start, nullptr);
      EXPECT_EQ(bits(start) % std::max<std::size_t>(alignment, 8), 0U) << alignment;
    }
  }
}

TEST_P(ArenaIn, CopiesStrings) {
  const std::string long_text(10'000, 'l');
  const std::array<char, 3> unterminated{'a', 'b', 'c'};
  EXPECT_STREQ(spaces_arena_strdup(&head_, ""), "");
  EXPECT_EQ(spaces_arena_strdup(&head_, long_text.c_str()), long_text);
  EXPECT_STREQ(spaces_arena_strndup(&head_, unterminated.data(), 3), "abc");
  EXPECT_STREQ(spaces_arena_strndup(&head_, "short", SIZE_MAX), "short");
}

TEST_P(ArenaIn, ExtendsTheLastUseInPlaceAndCopiesAnother) {
  char* const start = FilledUse::fill(spaces_arena_extend(&head_, nullptr, 0, 13), 13, 'e').start;
  EXPECT_EQ(spaces_arena_extend(&head_, start, 13, 2000), start);
  EXPECT_EQ(used(), 2000U);
  EXPECT_EQ(spaces_arena_extend(&head_, start, 2000, 13), start);
  EXPECT_EQ(use(1), start + 16);
  char* const moved = static_cast<char*>(spaces_arena_extend(&head_, start, 13, 17));
  EXPECT_EQ(moved, start + 24);
  EXPECT_TRUE((FilledUse{moved, 13, 'e'}.is_intact()));
}

TEST_P(ArenaIn, GrowsAUseByteByByteInLinearSpace) {
  constexpr std::size_t kSize = 200'000;
  char* text = nullptr;
  for (std::size_t size = 0; size < kSize; ++size) {
    text = static_cast<char*>(spaces_arena_extend(&head_, text, size, size + 1));
    text[size] = 'g';
  }
  EXPECT_TRUE((FilledUse{text, kSize, 'g'}.is_intact()));
  EXPECT_LT(held(), 5 * kSize);
}

TEST_P(ArenaIn, RewindsToTheStartFromAMarkOfNull) {
  const SpacesArenaMark start = spaces_arena_mark(nullptr);
  EXPECT_TRUE(spaces_arena_rewind(nullptr, start));
  for (int i = 0; i < 100; ++i) use(1000);
  EXPECT_TRUE(spaces_arena_rewind(head_, start));
  EXPECT_EQ(used(), 0U);
  EXPECT_EQ(spaces_arena_total_overhead(head_), kArenaHeader);
}

TEST_P(ArenaIn, FreesThroughAHeadThatLiesInItself) {
  auto** const inner = reinterpret_cast<SpacesArena**>(use(kMiB));
  *inner = std::exchange(head_, nullptr);
  spaces_arena_free(inner);  // TearDown counts the blocks
}

TEST_P(ArenaIn, IsFreedByItsLastReference) {
  const FilledUse kept = FilledUse::fill(use(10'000), 10'000, 'r');
  SpacesArena* other = head_;
  ASSERT_TRUE(spaces_arena_reference(head_) && spaces_arena_reference(other));
  EXPECT_TRUE(spaces_arena_unreference(&other));
  EXPECT_EQ(other, head_);
  EXPECT_TRUE(kept.is_intact());
  EXPECT_TRUE(spaces_arena_unreference(&head_));
  EXPECT_EQ(head_, nullptr);
}

// No use overlaps another, and a rewind restores the totals of its mark.
TEST_P(ArenaIn, AgreesWithAModelOverRandomCalls) {
  struct Marked {
    SpacesArenaMark mark;
    std::size_t uses, held, used;
  };
  std::mt19937 random(5);
  std::vector<FilledUse> uses{FilledUse::fill(use(1), 1, 'a')};
  std::vector<Marked> marks;
  const auto expect_intact_from = [&](std::size_t first) {
    for (std::size_t i = first; i < uses.size(); ++i) ASSERT_TRUE(uses[i].is_intact()) << i;
  };
  for (int step = 0; step < 20'000; ++step) {
    const std::size_t size = random() % (random() % 8 == 0 ? 6000 : 100);
    const std::size_t block_size = random() % 2 * (random() % 9000);
    const auto keep = [&](void* start) { uses.push_back(FilledUse::fill(start, size, static_cast<char>(step))); };
    const std::size_t choice = random() % 50;
    if (choice < 20) {
      keep(use(size, block_size));
    } else if (choice < 33) {
      keep(spaces_arena_use_backfill(&head_, size, block_size));
    } else if (choice < 38) {
      keep(spaces_arena_use_aligned(&head_, size, std::size_t{1} << random() % 10, block_size));
    } else if (choice < 46) {
      const FilledUse last = uses.back();
      const bool is_marked = !marks.empty() && marks.back().uses == uses.size();
      char* const start = static_cast<char*>(spaces_arena_extend(&head_, last.start, last.size, size));
      ASSERT_TRUE((FilledUse{start, std::min(size, last.size), last.letter}.is_intact()));
      if (is_marked && size <= last.size) continue;
      if (!is_marked) uses.pop_back();
      keep(start);
    } else if (choice < 48) {
      marks.push_back({spaces_arena_mark(head_), uses.size(), held(), used()});
    } else if (!marks.empty()) {
      marks.resize(marks.size() - random() % std::min<std::size_t>(marks.size(), 2));
      const Marked& marked = marks.back();
      expect_intact_from(marked.uses);
      ASSERT_TRUE(spaces_arena_rewind(head_, marked.mark));
      ASSERT_EQ(held(), marked.held);
      ASSERT_EQ(used(), marked.used);
      uses.resize(marked.uses);
    }
  }
  expect_intact_from(0);
}

TEST_P(ArenaIn, RefusesImpossibleSizesAndStaysAsItWas) {
  char* const start = use(8);
  for (const std::size_t size : {SIZE_MAX, SIZE_MAX - 7, SIZE_MAX - 40, SIZE_MAX / 2 + 1, SIZE_MAX / 4}) {
    for (const void* const result :
         {static_cast<void*>(use(size)), static_cast<void*>(use(5000, size)), spaces_arena_use_zero(&head_, size, 0),
          spaces_arena_use_backfill(&head_, size, 0), spaces_arena_use_aligned(&head_, size, SIZE_MAX / 2 + 1, 0),
          spaces_arena_extend(&head_, start, 8, size)}) {
      EXPECT_EQ(result, nullptr) << size;
    }
    EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, SPACES_ERR_BLOCK_TOO_BIG, ""));
  }
  EXPECT_EQ(use(8), start + 8);
}

TEST(ArenaTotals, AreZeroForNullAndAddUp) {
  SpacesArena* head = nullptr;
  const auto totals = [&] {
    return std::vector{spaces_arena_total_alloc(head), spaces_arena_total_used(head),
                       spaces_arena_total_overhead(head)};
  };
  EXPECT_EQ(totals(), (std::vector<std::size_t>{0, 0, 0}));
  for (int i = 0; i < 3; ++i) spaces_arena_use(&head, 2999, 0);
  EXPECT_EQ(totals(), (std::vector<std::size_t>{3 * 4096, 3 * 3000, kArenaHeader + 2 * kBlockHeader}));
  spaces_arena_free(&head);
}

TEST(ArenaMisuse, IsReportedWithItsCause) {
  SpacesArena* head = nullptr;
  EXPECT_EQ(spaces_arena_use(nullptr, 1, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "`head` is NULL"));
  EXPECT_EQ(spaces_arena_use_aligned(&head, 1, 24, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "alignment 24"));
  EXPECT_EQ(spaces_arena_strdup(&head, nullptr), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "string is NULL"));
  EXPECT_FALSE(spaces_arena_reference(nullptr));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, "no arena"));
  EXPECT_EQ(spaces_arena_create_in(nullptr), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_BAD_HANDLE, ""));
  EXPECT_EQ(spaces_arena_use(&head, SIZE_MAX, 0), nullptr);
  ASSERT_EQ(head, nullptr);

  spaces_arena_use(&head, 8, 0);
  EXPECT_FALSE(spaces_arena_unreference(&head));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "no reference"));
  const SpacesArenaMark earlier = spaces_arena_mark(head);
  spaces_arena_use(&head, 8, 0);
  const SpacesArenaMark later = spaces_arena_mark(head);
  EXPECT_TRUE(spaces_arena_rewind(head, earlier));
  EXPECT_FALSE(spaces_arena_rewind(head, later));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "rewound past it"));
  EXPECT_EQ(spaces_arena_total_used(head), 8U);
  spaces_arena_free(&head);
}

TEST(ArenaMisuse, ThroughAStaleHeadIsReported) {
  const TestChunk chunk;
  SpacesArena* head = spaces_arena_create_in(chunk);
  spaces_arena_use(&head, 8, 0);
  SpacesArena* stale = head;
  spaces_arena_free(&head);
  EXPECT_EQ(spaces_arena_use(&stale, 8, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, "has been freed"));
  spaces_arena_free(&stale);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, "has been freed"));
  EXPECT_TRUE(is_whole(chunk, 0));
}

}  // namespace
}  // namespace spaces::test
