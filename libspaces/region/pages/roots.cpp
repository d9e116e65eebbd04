#include "region/pages/roots.hpp"

#include "region/blocks/block_ref.hpp"

namespace spaces::region {
namespace {

std::optional<BlockRef> block_at(const Tables& tables, Offset offset) {
  if (static_cast<std::size_t>(offset) >= tables.geometry().size) return std::nullopt;
  return block_containing(tables, tables.bytes().data() + static_cast<std::size_t>(offset));
}

Root* slot_for(const Guard& guard, std::string_view name) {
  Root* vacant = nullptr;
  for (Root& root : guard.tables().roots()) {
    if (root.target.load() == Offset::kNull) {
      if (vacant == nullptr) vacant = &root;
    } else if (root.name.load().view() == name) {
      return &root;
    }
  }
  return vacant;
}

}  // namespace

std::optional<RootCopy> read_root(const Root& root) {
  const std::uint64_t generation = root.generation.load();
  const Offset target = root.target.load();
  if (target == Offset::kNull) return std::nullopt;
  const RootCopy copy{root.name.load(), target};
  // If the generation has moved, the slot was vacant at some moment of the read, so "vacant" is a true answer.
  if (root.generation.load() != generation) return std::nullopt;
  return copy;
}

Offset find_root(const Tables& tables, std::string_view name) {
  for (const Root& root : tables.roots()) {
    const std::optional<RootCopy> copy = read_root(root);
    if (copy && copy->name.view() == name) return copy->target;
  }
  return Offset::kNull;
}

RootChange set_root(const Guard& guard, std::string_view name, Offset expected, Offset target) {
  const std::optional<BlockRef> block = block_at(guard.tables(), target);
  if (target != Offset::kNull && !(block && block->word.is_live())) return RootChange::kNotLive;
  Root* const root = slot_for(guard, name);
  const Offset present = root != nullptr ? root->target.load() : Offset::kNull;
  if (present != expected) return RootChange::kNotAsExpected;
  if (!block) {
    if (root != nullptr) root->target.store(Offset::kNull);
    return RootChange::kDone;
  }
  if (root == nullptr) return RootChange::kTableFull;

  if (present == Offset::kNull) {
    root->generation.store(root->generation.load() + 1);
    root->name.store(name);
  }
  Work& work = guard.header().work;
  work.root.store(static_cast<std::uint32_t>(root - guard.tables().roots().data()));
  work.root_target.store(target);
  work.root_word.store(block->word);
  work.kind.store(Work::Kind::kRoot);
  root->target.store(target);
  // If we die here, the next holder of the mutex ends the lease in its repair, before any reap can free the block.
  finish_root_work(guard);
  guard.end_work();
  return RootChange::kDone;
}

void finish_root_work(const Guard& guard) {
  const Work& work = guard.header().work;
  const std::span<Root> roots = guard.tables().roots();
  const Offset target = work.root_target.load();
  if (work.root.load() >= roots.size() || roots[work.root.load()].target.load() != target) return;
  const StateWord leased = work.root_word.load();
  const std::optional<BlockRef> block = block_at(guard.tables(), target);
  if (block && leased.is_leased()) block->state().replace(leased, leased.published());
}

}  // namespace spaces::region
