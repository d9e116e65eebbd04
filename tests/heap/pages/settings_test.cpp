#include <fstream>
#include <map>
#include <sstream>

#include "base/options.hpp"
#include "heap/process.hpp"

namespace spaces::test {
namespace {

// The kernel's flags of the mapping that holds an address.
std::string mapping_flags(const void* address) {
  std::ifstream smaps("/proc/self/smaps");
  bool is_inside = false;
  for (std::string line; std::getline(smaps, line);) {
    std::uintptr_t start = 0;
    std::uintptr_t end = 0;
    if (std::sscanf(line.c_str(), "%lx-%lx ", &start, &end) == 2) is_inside = bits_of(address) - start < end - start;
    if (is_inside && line.starts_with("VmFlags:")) return line;
  }
  return {};
}

bool wants_huge_pages(const void* address) { return mapping_flags(address).find(" hg") != std::string::npos; }

HEAP_TEST(Release, HappensWhileTheProgramOnlyTakesTheFastPaths) {
  const std::vector<char*> small = filled_blocks(100'000, 200);
  char* const large = filled_block(10 * kMiB);
  free_all(small);
  spaces_free(large);
  EXPECT_GT(heap_total(), 10 * kMiB);
  EXPECT_TRUE(eventually([] {
    spaces_free(spaces_malloc(16));
    return heap_total() < kMiB;
  }));
  EXPECT_EQ(page_state(small[50'000]), PageState::kAbsent);
  EXPECT_EQ(page_state(large + 5 * kMiB), PageState::kAbsent);
}

HEAP_TEST(Release, CanBeTurnedOffOrMadeImmediate) {
  set_option("release_delay", SIZE_MAX);
  char* const block = filled_block(8 * kMiB);
  spaces_free(block);
  for (int i = 0; i < 20; ++i, std::this_thread::sleep_for(std::chrono::milliseconds(5)))
    spaces_free(spaces_malloc(16));
  EXPECT_GE(process_info().totalFree, 8 * kMiB - 4096);  // less the small blocks' page
  set_option("release_delay", 0);
  spaces_free(filled_block(8 * kMiB));
  EXPECT_EQ(process_info().totalFree, 0);
}

HEAP_TEST(Settings, FreeBytesBoundsTheGlobalCache) {
  EXPECT_EQ(spaces_process_set_free_bytes(3 * kMiB), SIZE_MAX);
  free_all(filled_blocks(10, 2 * kMiB));
  EXPECT_LE(process_info().totalFree, 3 * kMiB);
  EXPECT_EQ(spaces_process_set_free_bytes(0), 3 * kMiB);
  EXPECT_EQ(process_info().totalFree, 0);
}

HEAP_TEST(Settings, ThreadCacheGoesFromOffToUnlimited) {
  set_option("release_delay", SIZE_MAX);
  const auto cached_under = [](std::size_t limit) {
    set_option("thread_cache", limit);
    for (int round = 0; round < 12; ++round) {
      std::vector<char*> blocks(64);
      for (char*& block : blocks) block = static_cast<char*>(spaces_malloc(kMiB));
      free_all(blocks);
    }
    return malloc_figures().cachedBytes;
  };
  EXPECT_EQ(cached_under(0), 0);
  EXPECT_THAT(cached_under(4 * kMiB), testing::AllOf(testing::Gt(0), testing::Le(4 * kMiB)));
  EXPECT_EQ(cached_under(SIZE_MAX), 64 * kMiB);
}

HEAP_TEST(Settings, HeapLimitBindsMallocAndPrivateChunksTogether) {
  EXPECT_EQ(spaces_process_set_heap_limit(8 * kMiB), SIZE_MAX);
  const SpacesChunk chunk = spaces_chunk_create(0);
  ASSERT_NE(spaces_chunk_alloc(chunk, 4 * kMiB, 0), nullptr);
  std::size_t count = 0;
  while (spaces_malloc(1024) != nullptr) ++count;
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_HEAP_LIMIT, "8 MiB"));
  EXPECT_THAT(count, testing::AllOf(testing::Gt(3800), testing::Lt(4096)));
  EXPECT_LE(heap_total(), 8 * kMiB);
  spaces_chunk_destroy(chunk);
  EXPECT_NE(spaces_malloc(3 * kMiB), nullptr);
}

HEAP_TEST(Settings, GrowIncrementIsTheLeastThatIsTaken) {
  EXPECT_EQ(spaces_process_set_grow_increment(16 * kMiB), kMiB);
  spaces_malloc(1);
  EXPECT_THAT(heap_total(), testing::AllOf(testing::Ge(16 * kMiB), testing::Lt(17 * kMiB)));
}

HEAP_TEST(Settings, ABlockOverTheLargeThresholdIsUnmappedWhenFreed) {
  spaces_free(spaces_malloc(200 * kKiB));
  EXPECT_EQ(spaces_process_set_large_threshold(100 * kKiB), 32 * kMiB);
  char* const under = filled_block(100 * kKiB);
  char* const over = filled_block(200 * kKiB);
  free_all({under, over});
  EXPECT_EQ(page_state(over), PageState::kUnmapped);
  EXPECT_EQ(page_state(under), PageState::kResident);
}

HEAP_TEST(Settings, UseMunmapAndFlushAllGiveBackAddresses) {
  spaces_process_set_free_bytes(0);
  const auto freed_block = [] {
    char* const block = filled_block(2 * kMiB);
    spaces_free(block);
    return block;
  };
  char* const block = freed_block();
  EXPECT_EQ(page_state(block), PageState::kAbsent);
  spaces_process_flush_all();
  EXPECT_EQ(page_state(block), PageState::kUnmapped);
  EXPECT_EQ(spaces_process_use_munmap(1), 0);
  EXPECT_EQ(page_state(freed_block()), PageState::kUnmapped);
}

HEAP_TEST(Settings, CoalesceAllocsLetsABlockLieAcrossMappings) {
  // Fills several mappings, frees all, and asks for as much as the longest stretch of neighbouring blocks covered.
  const auto grows_for_one_block = [](int coalesce) {
    spaces_process_flush_all();
    spaces_process_coalesce_allocs(coalesce);
    std::vector<char*> blocks(4);
    for (char*& block : blocks) block = static_cast<char*>(spaces_malloc(kGiB));
    const bool has_neighbours =
        std::ranges::adjacent_find(blocks, [](char* a, char* b) { return a - b == kGiB; }) != blocks.end();
    free_all(blocks);
    const std::size_t before = heap_total();
    spaces_free(spaces_malloc(2 * kGiB));
    return has_neighbours ? std::optional(heap_total() > before + kMiB) : std::nullopt;
  };
  set_option("release_delay", SIZE_MAX);
  set_option("large_threshold", SIZE_MAX);
  EXPECT_NE(grows_for_one_block(1), true);
  EXPECT_NE(grows_for_one_block(0), false);
}

HEAP_TEST(Settings, PageCacheSizeBoundsRunsOfItsLengthAlone) {
  set_option("release_delay", SIZE_MAX);
  const std::vector<char*> blocks{filled_block(2 * kMiB), filled_block(3 * kMiB)};
  spaces_chunk_shrink(spaces_default_chunk);
  EXPECT_NE(spaces_process_set_page_cache_size(32, 0), SPACES_ERROR_RET);
  free_all(blocks);
  EXPECT_EQ(process_info().totalFree, 3 * kMiB);
  EXPECT_EQ(spaces_process_set_page_cache_size(32, 1), 0);
  EXPECT_EQ(spaces_process_set_page_cache_size(0, 1), SPACES_ERROR_RET);
}

HEAP_TEST(Settings, HugePagesGoToMemoryThatIsUsed) {
  if (!std::ifstream("/sys/kernel/mm/transparent_hugepage/enabled")) return;
  EXPECT_FALSE(wants_huge_pages(filled_block(100)));
  std::vector<char*> untouched(40);
  for (char*& block : untouched) block = static_cast<char*>(spaces_malloc(kMiB));
  EXPECT_FALSE(wants_huge_pages(untouched.back()));
  EXPECT_TRUE(wants_huge_pages(filled_blocks(20, kMiB).back()));
  EXPECT_TRUE(wants_huge_pages(filled_blocks(10'000, 1000).back()));
  set_option("huge_pages", 0);
  EXPECT_FALSE(wants_huge_pages(filled_blocks(10'000, 1000).back()));
  set_option("huge_pages", 2);  // falls back where none are reserved
  EXPECT_EQ(filled_blocks(10'000, 1000).back()[999], 0x5a);
}

HEAP_TEST(Settings, AMapperSuppliesAllNewMemoryAndGetsEachMappingBackWhole) {
  using Mappings = std::map<void*, std::size_t>;
  Mappings mappings;
  const SpacesMapper mapper{[](std::size_t size, std::size_t alignment, void* context) {
                              void* const memory = std::memset(std::aligned_alloc(alignment, size), 0xee, size);
                              (*static_cast<Mappings*>(context))[memory] = size;
                              return memory;
                            },
                            [](void* memory, std::size_t size, void* context) {
                              EXPECT_EQ(static_cast<Mappings*>(context)->extract(memory).mapped(), size);
                              std::free(memory);
                            },
                            &mappings};
  ASSERT_TRUE(spaces_process_set_mapper(&mapper));
  std::vector<char*> blocks = filled_blocks(5000, 1000);
  for (const std::size_t size : {300 * kKiB, 33 * kMiB}) {
    EXPECT_EQ(blocks.emplace_back(static_cast<char*>(spaces_calloc(size, 1)))[size - 1], 0);
  }
  for (char* const block : blocks) {
    const auto& [start, size] = *std::prev(mappings.upper_bound(block));
    ASSERT_LT(bits_of(block) - bits_of(start), size);
  }
  ASSERT_TRUE(spaces_process_set_mapper(nullptr));
  free_all(blocks);
  spaces_process_flush_all();
  EXPECT_THAT(mappings, testing::IsEmpty());
}

HEAP_TEST(Settings, AForkDoesNotWaitForTheAllocatorOnceItsHandlersAreDisabled) {
  static std::atomic<int> stage;
  const SpacesMapper stalling{[](std::size_t /*size*/, std::size_t /*alignment*/, void* /*context*/) -> void* {
                                if (int expected = 0; stage.compare_exchange_strong(expected, 1)) stage.wait(1);
                                return nullptr;
                              },
                              [](void* /*memory*/, std::size_t /*size*/, void* /*context*/) {}, nullptr};
  spaces_process_set_mapper(&stalling);
  spaces_process_disable_fork_handlers();
  const std::jthread inside([] { spaces_malloc(1); });
  ASSERT_TRUE(eventually([] { return stage == 1; }));
  EXPECT_TRUE(Child([] {}).succeeded());  // with the handlers, this would never return
  stage = 2;
  stage.notify_one();
}

TEST(Options, AreReadAsPeopleTypeThem) {
  const auto size = [](const char* text) { return base::parse_option_value(text, base::OptionSpec::Unit::kBytes); };
  for (const char* text : {"67108864", "64M", "64MiB", "64 mb", "0.0625g", "65536K", "64\u00a0MiB", "64\u202fM"})
    EXPECT_EQ(size(text), 64 * kMiB);
  EXPECT_EQ(size("off"), 0);
  EXPECT_EQ(size("Unlimited"), SIZE_MAX);
  for (const char* text : {"", "M", "-1", "1X", "1Mx", "1\xc2M", "18446744073709551616", "16777216T"}) {
    EXPECT_EQ(size(text), std::nullopt) << text;
  }
  EXPECT_EQ(base::parse_option_value("1K", base::OptionSpec::Unit::kNumber), std::nullopt);
}

TEST(Options, RefuseABadNameOrValue) {
  EXPECT_FALSE(spaces_process_set_option("thread_cash", 1));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "thread_cache"));
  EXPECT_FALSE(spaces_process_set_option("huge_pages", 3));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "0 to 2"));
  std::size_t value = 0;
  EXPECT_TRUE(spaces_process_get_option("huge_pages", &value));
  EXPECT_EQ(value, 1);
}

TEST(Options, StandInTheManualAsInTheTable) {
  std::ostringstream manual;
  manual << std::ifstream(MALLOC_DOC).rdbuf();
  for (const base::OptionSpec& spec : base::kOptions) {
    if (spec.name.starts_with("debug")) continue;  // docs/debugging.md has those
    base::Text row;
    row << "| `" << spec.name << "` | ";
    if (spec.initial == base::kUnlimited) {
      row << "unlimited";
    } else if (spec.unit == base::OptionSpec::Unit::kBytes && spec.initial != 0) {
      row << base::ByteCount{spec.initial};
    } else {
      row << spec.initial;
    }
    row << " | " << spec.meaning << " |";
    EXPECT_NE(manual.str().find(row.view()), std::string::npos) << "docs/malloc.md lacks this row:\n" << row.view();
  }
}

}  // namespace
}  // namespace spaces::test
