#include "debug/leaks.hpp"

#include <unistd.h>

#include <algorithm>
#include <tuple>

#include "debug/finding.hpp"
#include "debug/output.hpp"
#include "debug/roots.hpp"
#include "debug/scratch.hpp"
#include "debug/session.hpp"
#include "shm/no_cancellation.hpp"

namespace spaces::debug {
namespace {

using Leak = Finding::Leak;

// Follows every aligned word that points to the start or the inside of a live block. Its list holds no address of a
// block, so that it does no harm to be scanned itself.
class Marker final : public MemoryVisitor {
 public:
  Marker(Store& store, const Roots& roots, std::size_t live_blocks)
      : store_(store), roots_(roots), unscanned_(live_blocks) {}

  bool mark_reachable(const std::byte* stack_pointer) {
    const Pause pause(stack_pointer);
    if (!unscanned_ || !pause.knows_threads() || !roots_.visit_all(pause, *this)) return false;
    drain();
    return true;
  }

  // What a lost block leads to is lost indirectly. Of a cycle, that leaves one block lost outright, as valgrind has it.
  void mark_lost(Entry entry) {
    leader_ = entry;
    entry->reach = Reach::kLost;
    unscanned_.push(entry);
    drain();
  }

  __attribute__((no_sanitize("address", "thread"))) void visit(std::span<const std::byte> bytes) override {
    using Pointer = const std::byte*;
    const std::span<const std::byte> blocks = store_.pages().used();
    const std::uintptr_t end = align_down(address_bits(bytes.data()) + bytes.size(), sizeof(Pointer));
    for (std::uintptr_t at = align_up(address_bits(bytes.data()), sizeof(Pointer)); at < end; at += sizeof(Pointer)) {
      const Pointer pointer = *reinterpret_cast<const Pointer*>(at);
      if (contains(blocks, pointer)) follow(pointer);
    }
  }

 private:
  void follow(const std::byte* pointer) {
    const Entry entry = store_.entry_around(pointer);
    if (!entry || !entry->is_live || !entry.holds(pointer) || entry == leader_) return;
    if (entry->reach == Reach::kUnseen) unscanned_.push(entry);
    if (entry->reach != Reach::kReachable) entry->reach = leader_ ? Reach::kLostIndirectly : Reach::kReachable;
  }

  // A block that holds a whole page may have protected it, as the guard of a coroutine's stack.
  void drain() {
    while (!unscanned_.items().empty()) {
      const std::span<std::byte> bytes = unscanned_.pop().bytes();
      const bool holds_page =
          align_up(address_bits(bytes.data()), kPage) + kPage <= address_bits(bytes.data()) + bytes.size();
      holds_page ? roots_.visit_touched(bytes, *this) : visit(bytes);
    }
  }

  Store& store_;
  const Roots& roots_;
  Scratch<Entry> unscanned_;
  Entry leader_;
};

void group_by_stack(std::span<Entry> lost, Scratch<Leak>& leaks) {
  const auto stacks = [](Entry entry) { return std::tuple(entry->origin, entry->allocated.stack); };
  std::ranges::sort(lost, {}, [&](Entry entry) { return std::tuple(stacks(entry), entry->number); });
  for (std::size_t i = 0; i < lost.size(); ++i) {
    const Entry entry = lost[i];
    if (i == 0 || stacks(entry) != stacks(lost[i - 1])) {
      leaks.push({*entry, entry.start(), entry.slab->chunk, 0, 0, 0, 0});
    }
    Leak& leak = leaks.items().back();
    ++leak.blocks;
    leak.bytes += entry->size;
    if (entry->reach != Reach::kLostIndirectly) continue;
    ++leak.indirect_blocks;
    leak.indirect_bytes += entry->size;
  }
  std::ranges::sort(leaks.items(), [](const Leak& a, const Leak& b) {
    return std::tuple(b.bytes, a.first.number) < std::tuple(a.bytes, b.first.number);
  });
}

bool find_leaks(const LeakCheck& check, std::optional<Scratch<Leak>>& leaks) {
  const shm::NoCancellation uncancelled;
  const Roots roots;
  const Session store;
  std::size_t live_blocks = 0;
  store->for_each_ledger([&](const Ledger& ledger) {
    ledger.for_each_live([&](Entry entry) {
      entry->reach = Reach::kUnseen;
      ++live_blocks;
    });
  });
  Marker marker(*store, roots, live_blocks);
  Scratch<Entry> lost(live_blocks);
  if (live_blocks != 0 && (!lost || !marker.mark_reachable(check.stack_pointer))) return false;

  store->for_each_ledger([&](const Ledger& ledger) {
    if (check.chunk != nullptr && ledger.chunk != check.chunk) return;
    ledger.for_each_live([&](Entry entry) {
      if (entry->reach == Reach::kUnseen) marker.mark_lost(entry);
      if (entry->reach != Reach::kReachable && entry->number > check.inherited) lost.push(entry);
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
  output::print(line.view());
}

}  // namespace

std::optional<std::size_t> report_leaks(const LeakCheck& check, const Call& call, Fault& fault) {
  std::optional<Scratch<Leak>> leaks;
  if (!find_leaks(check, leaks)) {
    fault.set(SPACES_ERR_SYSTEM)
        << "cannot look for leaks: that needs /proc, two free file descriptors and some memory";
    return {};
  }
  const Trace here = trace_from(call.caller);
  Leak total{};
  const output::Batch batch;
  for (const Leak& leak : leaks->items()) {
    Finding finding;
    finding.leak(*Session(), leak);
    finding.deliver(call, here);
    total.blocks += leak.blocks;
    total.bytes += leak.bytes;
    total.indirect_blocks += leak.indirect_blocks;
    total.indirect_bytes += leak.indirect_bytes;
  }
  if (total.blocks != 0 && !would_reach_users_handler()) print_summary(total);
  return total.blocks;
}

}  // namespace spaces::debug
