#include "heap/malloc/statistics.hpp"

#include <unistd.h>

#include <algorithm>

#include "base/report.hpp"
#include "heap/malloc/malloc_chunk.hpp"
#include "heap/spans/chunk_registry.hpp"

namespace spaces::heap::statistics {
namespace {

using Figures = SpacesMallocStats;
using Table = PerClass<Figures>;

struct EndedThread {
  int thread_id;
  std::size_t allocations;
  std::size_t frees;
};

// The counts of the threads that have ended, in total and for each of the first 64. The registry's lock guards them.
constinit PerClass<CallCounts> ended_counts{};
constinit std::array<EndedThread, 64> ended{};
constinit std::size_t ended_count = 0;

void add(Figures& sum, const Figures& more) {
  sum.allocations += more.allocations;
  sum.frees += more.frees;
  sum.liveBlocks += more.liveBlocks;
  sum.liveBytes += more.liveBytes;
  sum.cachedBlocks += more.cachedBlocks;
  sum.cachedBytes += more.cachedBytes;
  sum.spans += more.spans;
  sum.spanBytes += more.spanBytes;
}

Figures sum_of(const Table& table) {
  Figures sum{};
  for (const Figures& row : table) add(sum, row);
  return sum;
}

void add_counts(Table& table, const PerClass<CallCounts>& call_counts) {
  for (SizeClass c{}; c <= SizeClass::kHuge; c = next_class(c)) {
    table[c].allocations += call_counts[c].allocations.load();
    table[c].frees += call_counts[c].frees.load();
  }
}

// Adds one heap's figures, in which cached blocks still count as live. The caller holds the heap's lock.
void add_heap(Table& table, const ThreadHeap& heap) {
  add_counts(table, heap.call_counts);
  heap.spans().for_each([&](const Span& span) {
    Figures& row = table[std::min(span.size_class, SizeClass::kHuge)];
    row.liveBlocks += span.live;
    row.liveBytes += span.live * span.block_size();
    row.spans += 1;
    row.spanBytes += span.size;
  });
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    table[c].cachedBlocks += heap.stack(c).size();
  }
}

template <typename Visit>
void for_each_thread_heap(Visit visit) {
  ChunkRegistry::for_each([&](HeapChunk& chunk) {
    if (MallocChunk::from(chunk) != nullptr) chunk.for_each_heap([&](Heap& heap) { visit(ThreadHeap::of(heap)); });
  });
}

// Sums the heaps that `wanted` accepts. A remote free that is still in a batch counts for the heap that owns the block.
template <typename Wanted>
Table tabulate(Wanted wanted) {
  Table table{};
  for_each_thread_heap([&](const ThreadHeap& heap) {
    if (wanted(&heap)) add_heap(table, heap);
    heap.for_each_remote_block([&](const std::byte* block) {
      const Span* const span = PageMap::span_at(block);
      if (span != nullptr && wanted(span->owner.load())) ++table[ThreadHeap::class_at(block)].cachedBlocks;
    });
  });
  table[SizeClass::kNone].cachedBlocks = 0;  // those blocks left their batch meanwhile
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    Figures& row = table[c];
    row.blockSize = class_size(c);
    row.cachedBytes = row.cachedBlocks * row.blockSize;
    row.liveBlocks -= std::min(row.liveBlocks, row.cachedBlocks);
    row.liveBytes = row.liveBlocks * row.blockSize;
  }
  return table;
}

Table tabulate_all() {
  Table table = tabulate([](const Heap* /*heap*/) { return true; });
  add_counts(table, ended_counts);
  return table;
}

template <typename Value>
void put_column(Text& line, const Value& value) {
  constexpr std::string_view kBlanks = "              ";
  Text cell;
  cell << value;
  line << std::string_view(kBlanks.data(), kBlanks.size() - std::min(cell.view().size(), kBlanks.size() - 1))
       << cell.view();
}

template <typename... Values>
void print_row(int file, const Values&... values) {
  Text line;
  (put_column(line, values), ...);
  write_text(file, (line << "\n").view());
}

template <typename Name>
void print_figures(int file, const Name& name, const Figures& row) {
  print_row(file, name, row.allocations, row.frees, row.liveBlocks, row.liveBytes, row.cachedBytes, row.spanBytes);
}

void print_heading(int file, const char* first) {
  print_row(file, first, "allocations", "frees", "live blocks", "live bytes", "cached bytes", "span bytes");
}

Figures figures_of_thread(const ThreadHeap& heap) {
  Table table{};
  add_heap(table, heap);
  Figures row = sum_of(table);
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    row.cachedBytes += table[c].cachedBlocks * class_size(c);
  }
  row.liveBlocks -= std::min(row.liveBlocks, row.cachedBlocks);
  row.liveBytes -= std::min(row.liveBytes, row.cachedBytes);
  return row;
}

// A write may block for ever, so the rows are copied out in batches and printed with no lock held.
void print_running_threads(int file) {
  std::array<std::pair<int, Figures>, 32> rows;
  for (std::size_t printed = 0, count = rows.size(); count == rows.size(); printed += count) {
    std::size_t seen = 0;
    count = 0;
    for_each_thread_heap([&](const ThreadHeap& heap) {
      const int thread = heap.thread_id.load();
      if (thread != 0 && seen++ >= printed && count < rows.size()) rows[count++] = {thread, figures_of_thread(heap)};
    });
    for (const auto& [thread, row] : std::span(rows).first(count)) print_figures(file, thread, row);
  }
}

void print_ended_threads(int file) {
  const auto [threads, count] = [] {
    const Lock lock(ChunkRegistry::mutex());
    return std::pair(ended, ended_count);
  }();
  for (const EndedThread& thread : std::span(threads).first(std::min(count, threads.size()))) {
    print_row(file, thread.thread_id, thread.allocations, thread.frees, "ended");
  }
  if (count > threads.size()) {
    Text line;
    write_text(file, (line << "  and " << count - threads.size() << " more threads that have ended\n").view());
  }
}

}  // namespace

SpacesMallocStats gather(SpacesStatsScope scope, std::optional<SizeClass> size_class, const Heap* ordinary,
                         const Heap* exclusive) {
  const auto is_mine = [&](const Heap* heap) { return heap != nullptr && (heap == ordinary || heap == exclusive); };
  const Table table = scope == SPACES_STATS_THREAD ? tabulate(is_mine) : tabulate_all();
  return size_class ? table[*size_class] : sum_of(table);
}

void print(int file) {
  const Table table = tabulate_all();
  const PagePool::Totals totals = PagePool::instance().totals();
  Text line;
  line << "spaces: malloc statistics of process " << getpid() << ": holds " << totals.total << " bytes, " << totals.free
       << " of them in free pages; held " << totals.peak << " at its peak\n";
  write_text(file, line.view());
  print_heading(file, "block size");
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    if (table[c].allocations + table[c].spans != 0) print_figures(file, class_size(c), table[c]);
  }
  print_figures(file, "whole pages", table[SizeClass::kHuge]);
  print_figures(file, "total", sum_of(table));
  print_heading(file, "thread");
  print_running_threads(file);
  print_ended_threads(file);
}

void record_thread_exit(ThreadHeap& heap) {
  EndedThread thread{heap.thread_id.exchange(0), 0, 0};
  if (thread.thread_id == 0) return;
  const Lock lock(ChunkRegistry::mutex());
  for (SizeClass c{}; c <= SizeClass::kHuge; c = next_class(c)) {
    const std::size_t allocations = heap.call_counts[c].allocations.exchange(0);
    const std::size_t frees = heap.call_counts[c].frees.exchange(0);
    ended_counts[c].allocations.fetch_add(allocations);
    ended_counts[c].frees.fetch_add(frees);
    thread.allocations += allocations;
    thread.frees += frees;
  }
  if (ended_count < ended.size()) ended[ended_count] = thread;
  ++ended_count;
}

}  // namespace spaces::heap::statistics
