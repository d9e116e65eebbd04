// The settings and totals of the process's private memory.
#include "api/entry.hpp"
#include "api/malloc.hpp"
#include "base/process_lock.hpp"
#include "debug/chunk/process_hooks.hpp"
#include "heap/malloc/this_thread.hpp"

namespace spaces::api {
namespace {

using heap::PagePool;

// Applies an option's new value to the fast paths and to the memory that is cached now.
void act_on(Option option) {
  heap::MallocChunk::update_all_fast_paths();
  if (option == Option::kThreadCache) heap::this_thread::clean_up();
  if (option == Option::kFreeBytes || option == Option::kRetainedBytes) {
    PagePool::instance().trim(std::max(Options::get(Option::kFreeBytes), Options::get(Option::kRetainedBytes)));
  }
  if (option == Option::kHugePages) PagePool::instance().unmap_free_runs();
  if (option == Option::kDebug) {
    start_malloc();
    start_debugging_if_asked();
    debug::install_process_hooks();
  }
}

}  // namespace

std::optional<std::size_t> set_option(const char* function, Option option, std::size_t value) {
  Fault fault;
  const std::optional<std::size_t> before = Options::set(option, value, fault);
  Call call{.function = function, .size = value};
  if (!before) {
    report(call, fault);
  } else if (*before != value) {
    act_on(option);
  }
  return before;
}

namespace {

int set_switch(const char* function, Option option, int enable) {
  return static_cast<int>(set_option(function, option, enable != 0 ? 1 : 0).value_or(0));
}

std::optional<Option> option_named(const char* function, const char* name) {
  const std::optional<Option> option = name != nullptr ? Options::named(name) : std::nullopt;
  if (option) return option;
  Call call{.function = function};
  Fault fault;
  fault.set(SPACES_ERR_BAD_ARGUMENT) << "there is no option " << Quoted{name != nullptr ? name : ""} << "; there are:";
  for (const OptionSpec& spec : kOptions) fault.message << " " << spec.name;
  report(call, fault);
  return std::nullopt;
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

int spaces_process_set_option(const char* name, size_t value) {
  const std::optional<Option> option = option_named(__func__, name);
  return option && set_option(__func__, *option, value) ? 1 : 0;
}

int spaces_process_get_option(const char* name, size_t* value) {
  const std::optional<Option> option = option_named(__func__, name);
  if (!option) return 0;
  if (value == nullptr) {
    Call call{.function = __func__};
    report_bad_argument(call, "the place for the value is NULL");
    return 0;
  }
  Options::read_environment();
  *value = Options::get(*option);
  return 1;
}

int spaces_process_info(SpacesProcessInfo* info) {
  if (info == nullptr) {
    Call call{.function = __func__};
    report_bad_argument(call, "the SpacesProcessInfo is NULL");
    return 0;
  }
  Options::read_environment();
  const PagePool::Totals totals = PagePool::instance().totals();
  *info = {.growIncrement = Options::get(Option::kGrowIncrement),
           .freeBytes = Options::get(Option::kFreeBytes),
           .largeBlockThreshold = Options::get(Option::kLargeThreshold),
           .heapLimit = Options::get(Option::kHeapLimit),
           .heapTotal = totals.total,
           .totalFree = totals.free,
           .useMunmap = Options::is_on(Option::kUseMunmap) ? 1 : 0,
           .coelesceSystemAllocs = Options::is_on(Option::kCoalesceAllocs) ? 1 : 0};
  return 1;
}

size_t spaces_process_set_grow_increment(size_t size) {
  return set_option(__func__, Option::kGrowIncrement, size).value_or(SPACES_ERROR_RET);
}

size_t spaces_process_set_free_bytes(size_t size) {
  return set_option(__func__, Option::kFreeBytes, size).value_or(SPACES_ERROR_RET);
}

size_t spaces_process_set_large_threshold(size_t size) {
  return set_option(__func__, Option::kLargeThreshold, size).value_or(SPACES_ERROR_RET);
}

size_t spaces_process_set_heap_limit(size_t size) {
  return set_option(__func__, Option::kHeapLimit, size).value_or(SPACES_ERROR_RET);
}

int spaces_process_use_munmap(int enable) { return set_switch(__func__, Option::kUseMunmap, enable); }

int spaces_process_coalesce_allocs(int enable) { return set_switch(__func__, Option::kCoalesceAllocs, enable); }

size_t spaces_process_set_page_cache_size(int page_multiple, size_t size) {
  if (page_multiple < 1 || static_cast<std::size_t>(page_multiple) > PagePool::kMostCachedPages) {
    Call call{.function = __func__, .size = size};
    report_bad_argument(call, "the page multiple counts pages of 64 KiB, from 1 to 64");
    return SPACES_ERROR_RET;
  }
  return PagePool::instance().set_page_cache(static_cast<std::size_t>(page_multiple), size);
}

int spaces_process_set_mapper(const SpacesMapper* mapper) {
  Call call{.function = __func__};
  if (mapper != nullptr && (mapper->map == nullptr || mapper->unmap == nullptr)) {
    report_bad_argument(call, "a SpacesMapper needs both map and unmap");
    return 0;
  }
  if (PagePool::instance().set_mapper(mapper)) return 1;
  Fault fault;
  fault.set(SPACES_ERR_LIMIT) << "a process can use 254 different mappers in its life";
  report(call, fault);
  return 0;
}

void spaces_process_flush_all(void) {
  spaces::heap::MallocChunk::release_unused_in_all();
  PagePool::instance().unmap_free_runs();
}

void spaces_process_disable_fork_handlers(void) { disable_fork_handlers(); }
