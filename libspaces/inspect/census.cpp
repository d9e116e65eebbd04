#include "inspect/census.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "inspect/slab_reader.hpp"

namespace spaces::inspect {
namespace {

using region::StateWord;

class CensusTaker {
 public:
  explicit CensusTaker(const ChunkView& view) : view_(view), geometry_(view.tables().geometry()) {}

  Census take() && {
    base::PageIndex free_from;
    for (SlabReader reader(view_); reader.next(); free_from = reader.slab().run.end()) {
      count_free_run(reader.slab().run.first - free_from);
      count_slab(reader.slab(), reader.words());
    }
    count_free_run(geometry_.end_page() - free_from);
    std::ranges::copy_if(classes_, std::back_inserter(census_.classes), [](const ClassUse& use) { return use.slabs; });
    attribute_to_clients();
    return std::move(census_);
  }

 private:
  struct Holder {
    region::ClientId client;
    std::size_t block_size;
    bool leased;

    auto operator<=>(const Holder&) const = default;
  };

  void count_free_run(base::PageCount pages) {
    census_.free_page_bytes += geometry_.bytes(pages);
    census_.largest_free_run = std::max(census_.largest_free_run, geometry_.bytes(pages));
  }

  // Counts each distinct word first, so that the map is visited once a client rather than once a block.
  void count_slab(const region::Slab& slab, std::span<const StateWord> words) {
    for (const StateWord word : words) {
      if (counts_[word.bits()]++ == 0) distinct_.push_back(word);
    }
    Tally live;
    for (const StateWord word : distinct_) {
      const std::size_t blocks = std::exchange(counts_[word.bits()], 0);
      if (!word.is_live()) continue;
      const Tally tally{blocks, blocks * slab.block_size};
      held_[{word.client(), slab.block_size, word.is_leased()}] += tally;
      live += tally;
      if (word.is_leased()) census_.leased += tally;
    }
    distinct_.clear();

    ClassUse& use = classes_[slab.size_class];
    if (slab.size_class != base::SizeClass::kHuge) use.block_size = slab.block_size;
    use.slabs += 1;
    use.slab_bytes += geometry_.bytes(slab.run.pages);
    use.free_blocks += words.size() - live.blocks;
    use.live += live;
    census_.slab_bytes += geometry_.bytes(slab.run.pages);
    census_.live += live;
  }

  // After the walk, so that a client that came during it is known.
  void attribute_to_clients() {
    std::map<region::ClientId, std::vector<Holding>> holdings;
    for (const auto& [holder, live] : held_)
      holdings[holder.client].push_back({holder.block_size, holder.leased, live});
    for (const region::ClientSlot& slot : view_.tables().clients()) {
      const region::ClientId id = view_.tables().id_of(slot);
      if (!holdings.contains(id) && slot.state.load() == region::ClientState::kDeparted) continue;
      if (const std::optional<Client> client = read_client(view_, slot)) {
        credit(client, holdings[id]);
        holdings.erase(id);
      }
    }
    for (const auto& [id, unclaimed] : holdings) credit(std::nullopt, unclaimed);
    for (auto& [process, use] : uses_) census_.clients.push_back(std::move(use));
    std::ranges::stable_sort(census_.clients, std::greater(), [](const ClientUse& use) { return use.live.bytes; });
  }

  void credit(const std::optional<Client>& client, std::span<const Holding> holdings) {
    ClientUse& use = uses_[key_of(client)];
    if (!use.client || client->attached) use.client = client;
    for (const Holding& holding : holdings) {
      use.live += holding.live;
      if (holding.leased) use.leased += holding.live;
      use.holdings.push_back(holding);
    }
  }

  const ChunkView& view_;
  const region::Geometry& geometry_;
  Census census_;
  base::PerClass<ClassUse> classes_{};
  std::map<Holder, Tally> held_;
  std::map<ProcessKey, ClientUse> uses_;
  std::vector<std::uint32_t> counts_ = std::vector<std::uint32_t>(std::size_t{UINT16_MAX} + 1);  // of one slab
  std::vector<StateWord> distinct_;
};

}  // namespace

Census take_census(const ChunkView& view) { return CensusTaker(view).take(); }

}  // namespace spaces::inspect
