#include "inspect/block_stats.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "inspect/slab_reader.hpp"

namespace spaces::inspect {
namespace {

using region::StateWord;

class BlockCounter {
 public:
  explicit BlockCounter(const ChunkView& view) : view_(view), geometry_(view.tables().geometry()) {}

  BlockStats take() && {
    base::PageIndex free_from;
    for (SlabReader reader(view_); reader.next(); free_from = reader.slab().run.end()) {
      count_free_run(reader.slab().run.first - free_from);
      count_slab(reader.slab(), reader.words());
    }
    count_free_run(geometry_.end_page() - free_from);
    std::ranges::copy_if(classes_, std::back_inserter(stats_.classes), [](const ClassUse& use) { return use.slabs; });
    attribute_to_clients();
    return std::move(stats_);
  }

 private:
  struct Holder {
    region::ClientId client;
    std::size_t block_size;
    bool leased;

    auto operator<=>(const Holder&) const = default;
  };

  void count_free_run(base::PageCount pages) {
    stats_.free_page_bytes += geometry_.bytes(pages);
    stats_.largest_free_run = std::max(stats_.largest_free_run, geometry_.bytes(pages));
  }

  // Counts each distinct word first, so that the map is updated once per client rather than once per block.
  void count_slab(const region::Slab& slab, std::span<const StateWord> words) {
    for (const StateWord word : words) {
      if (counts_[word.bits()]++ == 0) distinct_.push_back(word);
    }
    BlockTotal live;
    for (const StateWord word : distinct_) {
      const std::size_t blocks = std::exchange(counts_[word.bits()], 0);
      if (!word.is_live()) continue;
      const BlockTotal total{blocks, blocks * slab.block_size};
      held_[{word.client(), slab.block_size, word.is_leased()}] += total;
      live += total;
      if (word.is_leased()) stats_.leased += total;
    }
    distinct_.clear();

    ClassUse& use = classes_[slab.size_class];
    if (slab.size_class != base::SizeClass::kHuge) use.block_size = slab.block_size;
    use.slabs += 1;
    use.slab_bytes += geometry_.bytes(slab.run.pages);
    use.free_blocks += words.size() - live.blocks;
    use.live += live;
    stats_.slab_bytes += geometry_.bytes(slab.run.pages);
    stats_.live += live;
  }

  // Reads the client table after the walk, so that a client that attached during the walk is known.
  void attribute_to_clients() {
    std::map<region::ClientId, std::vector<SizeUse>> sizes;
    for (const auto& [holder, live] : held_) sizes[holder.client].push_back({holder.block_size, holder.leased, live});
    for (const region::ClientSlot& slot : view_.tables().clients()) {
      const region::ClientId id = view_.tables().id_of(slot);
      if (!sizes.contains(id) && slot.state.load() == region::ClientState::kDeparted) continue;
      if (const std::optional<Client> client = read_client(view_, slot)) {
        credit(client, sizes[id]);
        sizes.erase(id);
      }
    }
    for (const auto& [id, ownerless] : sizes) credit(std::nullopt, ownerless);
    for (auto& [process, use] : uses_) stats_.clients.push_back(std::move(use));
    std::ranges::stable_sort(stats_.clients, std::greater(), [](const ClientUse& use) { return use.live.bytes; });
  }

  void credit(const std::optional<Client>& client, std::span<const SizeUse> sizes) {
    ClientUse& use = uses_[key_of(client)];
    if (!use.client || client->attached) use.client = client;
    if (client) use.quota_refusals += client->quota_refusals;
    for (const SizeUse& size_use : sizes) {
      use.live += size_use.live;
      if (size_use.leased) use.leased += size_use.live;
      use.sizes.push_back(size_use);
    }
  }

  const ChunkView& view_;
  const region::Geometry& geometry_;
  BlockStats stats_;
  base::PerClass<ClassUse> classes_{};
  std::map<Holder, BlockTotal> held_;
  std::map<ProcessKey, ClientUse> uses_;
  // Counts how often each state word occurs in the current slab.
  std::vector<std::uint32_t> counts_ = std::vector<std::uint32_t>(std::size_t{UINT16_MAX} + 1);
  std::vector<StateWord> distinct_;
};

}  // namespace

BlockStats count_blocks(const ChunkView& view) { return BlockCounter(view).take(); }

}  // namespace spaces::inspect
