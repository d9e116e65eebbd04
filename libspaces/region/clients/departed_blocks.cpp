#include "region/clients/departed_blocks.hpp"

#include <bitset>

#include "region/blocks/block_ref.hpp"
#include "region/blocks/marks.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/roots.hpp"

namespace spaces::region {
namespace {

constexpr std::size_t kSlabsToFreePerLock = 64;

// Has a bit for each ClientId of a slot.
using ClientSet = std::bitset<kMaxClients + 1>;

bool is_block_of(const ClientSet& clients, StateWord word) {
  return word.is_live() && !word.is_internal() && clients[static_cast<std::size_t>(word.client())];
}

// The mutex keeps slots from changing hands, so the answer holds until it is released.
bool find_departed(const Guard& guard, std::span<const DepartedClient> clients, ClientSet& found, Fault& fault) {
  for (const DepartedClient& client : clients) {
    const ClientSlot* const slot = guard.tables().client(client.id);
    if (slot == nullptr || slot->state.load() != ClientState::kDeparted || slot->ended.load() != client.ended) {
      fault.set(SPACES_ERR_CONFLICT) << "the client's slot has been reused, and its blocks are now nobody's";
      return false;
    }
    found[static_cast<std::size_t>(client.id)] = true;
  }
  return true;
}

// A root is set under the mutex, and only to a live block. So either this sees the root, or the root is refused.
bool are_free_of_roots(const Guard& guard, const ClientSet& clients, Fault& fault) {
  const Tables& tables = guard.tables();
  for (const Root& root : tables.roots()) {
    const std::optional<RootCopy> copy = read_root(root);
    const auto target = static_cast<std::size_t>(copy ? copy->target : Offset::kNull);
    if (target == 0 || target >= tables.geometry().size) continue;
    const std::optional<BlockRef> block = block_containing(tables, tables.bytes().data() + target);
    if (!block || !is_block_of(clients, block->word)) continue;
    fault.set(SPACES_ERR_CONFLICT) << "root " << Quoted{copy->name.view()} << " points to one of the client's blocks";
    return false;
  }
  return true;
}

// The compare-and-swap fails if another process has claimed or freed the block. A kill before the slab is marked loses
// a mark, which a rescan, a reap or a shrink recovers.
std::size_t free_in_slab(const Guard& guard, const Slab& slab, const ClientSet& clients) {
  std::size_t freed = 0;
  for (StateCell& state : slab.words) {
    const StateWord word = state.load();
    if (is_block_of(clients, word) && state.replace(word, StateWord::free(slab.size_class))) ++freed;
  }
  if (freed != 0) mark_again(guard.tables(), slab.run.first, slab.size_class);
  return freed;
}

}  // namespace

std::optional<std::size_t> free_departed_blocks(const Mapping& mapping, std::span<const DepartedClient> clients,
                                                Fault& fault) {
  std::size_t freed = 0;
  for (PageIndex page;;) {
    const PageLock guard(mapping);
    ClientSet departed;
    if (!find_departed(guard, clients, departed, fault) || !are_free_of_roots(guard, departed, fault)) {
      fault.message << "; " << freed << " of its published blocks had been freed by then";
      return std::nullopt;
    }
    for (std::size_t count = 0; count < kSlabsToFreePerLock; ++count) {
      const std::optional<Slab> slab = mapping.tables.next_slab(page);
      if (!slab) return freed;
      freed += free_in_slab(guard, *slab, departed);
      page = slab->run.end();
    }
  }
}

}  // namespace spaces::region
