#include "debug/checks/leak_check.hpp"

#include <unistd.h>

#include <algorithm>
#include <tuple>

#include "debug/checks/bug_report.hpp"
#include "debug/checks/mapped_vector.hpp"
#include "debug/checks/memory_scanner.hpp"
#include "debug/heap/locked_heap.hpp"
#include "debug/output/printer.hpp"
#include "shm/no_cancellation.hpp"

namespace spaces::debug {
namespace {

using Leak = BugReport::Leak;

// The mark phase of a conservative collector: it follows every aligned word that points to the start or the inside of a
// live block. Its work list holds no block's address, so scanning the list itself hides no leak.
class Marker final : public MemoryVisitor {
 public:
  Marker(DebugHeap& debug_heap, const MemoryScanner& scanner, std::size_t live_blocks)
      : heap_(debug_heap), scanner_(scanner), unscanned_(live_blocks) {}

  bool mark_reachable(const std::byte* stack_pointer) {
    const StopTheWorld world(stack_pointer);
    if (!unscanned_ || !world.knows_threads() || !scanner_.visit_roots(world, *this)) return false;
    drain();
    return true;
  }

  // Marks a block as lost, and the unreachable blocks that it leads to as indirectly lost. In a cycle, one block stays
  // definitely lost, as in valgrind.
  void mark_lost(BlockRef entry) {
    leader_ = entry;
    entry->reachability = Reachability::kLost;
    unscanned_.push(entry);
    drain();
  }

  __attribute__((no_sanitize("address", "thread"))) void visit(std::span<const std::byte> bytes) override {
    using Pointer = const std::byte*;
    const std::span<const std::byte> blocks = heap_.pages().used();
    const std::uintptr_t end = align_down(address_bits(bytes.data()) + bytes.size(), sizeof(Pointer));
    for (std::uintptr_t at = align_up(address_bits(bytes.data()), sizeof(Pointer)); at < end; at += sizeof(Pointer)) {
      const Pointer pointer = *reinterpret_cast<const Pointer*>(at);
      if (contains(blocks, pointer)) follow(pointer);
    }
  }

 private:
  void follow(const std::byte* pointer) {
    const BlockRef entry = heap_.block_around(pointer);
    if (!entry || !entry->is_live || !entry.holds(pointer) || entry == leader_) return;
    if (entry->reachability == Reachability::kUnseen) unscanned_.push(entry);
    if (entry->reachability != Reachability::kReachable)
      entry->reachability = leader_ ? Reachability::kLostIndirectly : Reachability::kReachable;
  }

  // Scans the blocks of the work list until it is empty. The program may have protected a whole page inside a block, as
  // the guard of a coroutine's stack, so such blocks are read page by page.
  void drain() {
    while (!unscanned_.items().empty()) {
      const std::span<std::byte> bytes = unscanned_.pop().bytes();
      const bool holds_page =
          align_up(address_bits(bytes.data()), kPage) + kPage <= address_bits(bytes.data()) + bytes.size();
      holds_page ? scanner_.visit_touched(bytes, *this) : visit(bytes);
    }
  }

  DebugHeap& heap_;
  const MemoryScanner& scanner_;
  MappedVector<BlockRef> unscanned_;
  BlockRef leader_;  // the lost block that mark_lost started from; null while reachable blocks are marked
};

void group_by_stack(std::span<BlockRef> lost, MappedVector<Leak>& leaks) {
  const auto stacks = [](BlockRef entry) { return std::tuple(entry->origin, entry->allocated.stack); };
  std::ranges::sort(lost, {}, [&](BlockRef entry) { return std::tuple(stacks(entry), entry->number); });
  for (std::size_t i = 0; i < lost.size(); ++i) {
    const BlockRef entry = lost[i];
    if (i == 0 || stacks(entry) != stacks(lost[i - 1])) {
      leaks.push({*entry, entry.start(), entry.slab->chunk, 0, 0, 0, 0});
    }
    Leak& leak = leaks.items().back();
    ++leak.blocks;
    leak.bytes += entry->size;
    if (entry->reachability != Reachability::kLostIndirectly) continue;
    ++leak.indirect_blocks;
    leak.indirect_bytes += entry->size;
  }
  std::ranges::sort(leaks.items(), [](const Leak& a, const Leak& b) {
    return std::tuple(b.bytes, a.first.number) < std::tuple(a.bytes, b.first.number);
  });
}

bool find_leaks(const LeakCheck& check, std::optional<MappedVector<Leak>>& leaks) {
  const shm::NoCancellation uncancelled;
  const MemoryScanner scanner;
  const LockedHeap debug_heap;
  std::size_t live_blocks = 0;
  debug_heap->for_each_chunk([&](const ChunkRecord& owner) {
    owner.for_each_live([&](BlockRef entry) {
      entry->reachability = Reachability::kUnseen;
      ++live_blocks;
    });
  });
  Marker marker(*debug_heap, scanner, live_blocks);
  MappedVector<BlockRef> lost(live_blocks);
  if (live_blocks != 0 && (!lost || !marker.mark_reachable(check.stack_pointer))) return false;

  debug_heap->for_each_chunk([&](const ChunkRecord& owner) {
    if (check.chunk != nullptr && owner.chunk != check.chunk) return;
    owner.for_each_live([&](BlockRef entry) {
      if (entry->reachability == Reachability::kUnseen) marker.mark_lost(entry);
      if (entry->reachability != Reachability::kReachable && entry->number > check.inherited) lost.push(entry);
    });
  });
  if (!leaks.emplace(lost.items().size())) return false;
  group_by_stack(lost.items(), *leaks);
  return true;
}

void print_summary(const Leak& total) {
  Text line;
  line << "spaces: leaks of process " << getpid() << ": definitely lost "
       << Counted{total.bytes - total.indirect_bytes, "byte"} << " in "
       << Counted{total.blocks - total.indirect_blocks, "block"} << ", indirectly lost "
       << Counted{total.indirect_bytes, "byte"} << " in " << Counted{total.indirect_blocks, "block"} << "\n";
  printer::print(line.view());
}

}  // namespace

std::optional<std::size_t> report_leaks(const LeakCheck& check, const Call& call, Fault& fault) {
  std::optional<MappedVector<Leak>> leaks;
  if (!find_leaks(check, leaks)) {
    fault.set(SPACES_ERR_SYSTEM)
        << "cannot look for leaks: that needs /proc, two free file descriptors and some memory";
    return {};
  }
  const Backtrace here = backtrace_from(call.caller);
  Leak total{};
  const printer::Batch batch;
  for (const Leak& leak : leaks->items()) {
    BugReport bug;
    bug.leak(*LockedHeap(), leak);
    bug.deliver(call, here);
    total.blocks += leak.blocks;
    total.bytes += leak.bytes;
    total.indirect_blocks += leak.indirect_blocks;
    total.indirect_bytes += leak.indirect_bytes;
  }
  if (total.blocks != 0 && !would_reach_users_handler()) print_summary(total);
  return total.blocks;
}

}  // namespace spaces::debug
