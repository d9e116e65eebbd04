#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "base/fault.hpp"
#include "base/units.hpp"
#include "shm/cell.hpp"

// The process's options. This table defines them for the environment, the API and docs/malloc.md.
namespace spaces::base {

enum class Option : std::uint8_t {
  kHeapLimit,
  kThreadCache,
  kFreeBytes,
  kReleaseDelay,
  kRetainedBytes,
  kGrowIncrement,
  kLargeThreshold,
  kMaxLargeBlocks,
  kHugePages,
  kUseMunmap,
  kCoalesceAllocs,
  kStats,
  kDebug,
  kDebugChunks,
  kDebugDepth,
  kDebugGuardPages,
  kDebugProtect,
  kDebugFailAt,
  kDebugLeaks,
  kDebugKeepGoing,
  kDebugExitStatus,
  kDebugPid,
  kDebugAddresses,
  kDebugHistory,
  kDebugGuardRegions,
  kCount,
};

inline constexpr std::size_t kUnlimited = SIZE_MAX;

struct OptionSpec {
  enum class Unit : std::uint8_t { kBytes, kNumber };

  std::string_view name;  // in the environment: SPACES_ and the name in capitals
  Unit unit;
  std::size_t initial;
  std::size_t most;
  std::string_view meaning;
};

inline constexpr std::array<OptionSpec, static_cast<std::size_t>(Option::kCount)> kOptions{{
    {"heap_limit", OptionSpec::Unit::kBytes, kUnlimited, kUnlimited,
     "The most memory that malloc and all private chunks may hold together. 0 is no limit too."},
    {"thread_cache", OptionSpec::Unit::kBytes, 32 * kMiB, kUnlimited,
     "How far one thread's stacks of freed blocks may grow. 0 turns thread caches off."},
    {"free_bytes", OptionSpec::Unit::kBytes, kUnlimited, kUnlimited,
     "The global cache: the most free memory that the page pool keeps. 0 turns it off."},
    {"release_delay", OptionSpec::Unit::kNumber, 500, kUnlimited,
     "Milliseconds for which free memory must lie unused before it goes back to the system."},
    {"retained_bytes", OptionSpec::Unit::kBytes, 0, kUnlimited,
     "Free memory that the page pool keeps despite the two options above, until it is asked to give memory back."},
    {"grow_increment", OptionSpec::Unit::kBytes, kMiB, 1024 * kGiB,
     "The least that the page pool takes from the system at a time."},
    {"large_threshold", OptionSpec::Unit::kBytes, 32 * kMiB, kUnlimited,
     "A larger block is a mapping of its own, which grows by mremap and is unmapped when freed."},
    {"max_large_blocks", OptionSpec::Unit::kNumber, kUnlimited, kUnlimited,
     "How many blocks may be mappings of their own at one time. Further ones come from the page pool."},
    {"huge_pages", OptionSpec::Unit::kNumber, 1, 2,
     "0: none. 1: transparent ones, once the heap is large. 2: reserved ones (MAP_HUGETLB) while there are any."},
    {"use_munmap", OptionSpec::Unit::kNumber, 0, 1, "1 gives back the addresses of free memory as well as its pages."},
    {"coalesce_allocs", OptionSpec::Unit::kNumber, 1, 1, "1 lets a block lie across two neighbouring mappings."},
    {"stats", OptionSpec::Unit::kNumber, 0, 1, "1 counts every allocation and free, and prints statistics at exit."},
    {"debug", OptionSpec::Unit::kNumber, 0, 1, "1 sends malloc and new to the debug heap. Cannot be undone."},
    {"debug_chunks", OptionSpec::Unit::kNumber, 0, 1, "1 adds SPACES_CHUNK_DEBUG to every spaces_chunk_create."},
    {"debug_depth", OptionSpec::Unit::kNumber, 16, SPACES_MAX_CALL_STACK, "How many frames of each stack are kept."},
    {"debug_guard_pages", OptionSpec::Unit::kNumber, 0, 3,
     "An inaccessible page for each block. 1: after it. 2: before it. 3: right after it, with no alignment."},
    {"debug_protect", OptionSpec::Unit::kNumber, 0, 2,
     "Write-protects the metadata between calls. 1: by a protection key, if there is one. 2: by mprotect."},
    {"debug_fail_at", OptionSpec::Unit::kNumber, 0, kUnlimited, "Fails the Nth debug allocation from now."},
    {"debug_leaks", OptionSpec::Unit::kNumber, 1, 1, "1 looks for leaks at exit."},
    {"debug_keep_going", OptionSpec::Unit::kNumber, 0, 1, "1 goes on after a report in free or realloc; 0 aborts."},
    {"debug_exit_status", OptionSpec::Unit::kNumber, 23, 255, "What exit status 0 becomes once a report was printed."},
    {"debug_pid", OptionSpec::Unit::kNumber, 0, kUnlimited,
     "The one process that looks for leaks at exit and obeys debug_fail_at. 0 is every process."},
    {"debug_addresses", OptionSpec::Unit::kBytes, 64 * kGiB, 512 * kGiB,
     "The address space for debug blocks. An address is used again only after all of it has been."},
    {"debug_history", OptionSpec::Unit::kBytes, 256 * kMiB, kUnlimited,
     "How much metadata is kept on the blocks of pages that went back to the system."},
    {"debug_guard_regions", OptionSpec::Unit::kNumber, 1, 1,
     "1 uses the kernel's guard regions, where it has them, once mappings run short."},
}};

class Options {
 public:
  static std::size_t get(Option option) { return values_[static_cast<std::size_t>(option)].load() ^ initial(option); }
  static bool is_on(Option option) { return get(option) != 0; }

  // Sets an option, and returns its previous value. Nothing, with a fault, if `value` is out of range.
  static std::optional<std::size_t> set(Option option, std::size_t value, Fault& fault);
  static std::optional<Option> named(std::string_view name);

  // Reads the SPACES_ variables on the first call, and prints those that it cannot understand. Whoever may be the first
  // to need an option calls it.
  static void read_environment();

 private:
  static constexpr std::size_t initial(Option option) { return kOptions[static_cast<std::size_t>(option)].initial; }
  static std::optional<std::size_t> store(Option option, std::size_t value, Fault& fault);

  // Each is XORed with its initial value, so that zeroed memory holds the defaults before any constructor has run.
  static constinit inline std::array<shm::Cell<std::size_t>, kOptions.size()> values_{};
};

// Parses a value such as "65536", "64M", "64 MiB", "1.5g", "off" or "unlimited". Nothing if it is malformed.
std::optional<std::size_t> parse_option_value(std::string_view text, OptionSpec::Unit unit);

}  // namespace spaces::base
