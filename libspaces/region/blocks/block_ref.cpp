#include "region/blocks/block_ref.hpp"

#include <bit>
#include <cstring>

namespace spaces::region {
namespace {

constexpr std::uint8_t kLongDisplacement = 255;

// The displacement is stored in the block, where an underrun can damage it. So it is checked against the block's size,
// and a damaged one only makes the free fail. The block may also belong to another thread by now, in which case the
// result is as stale as the state word.
[[gnu::no_sanitize_thread]] std::size_t displacement_of(const BlockRef& block) {
  if (!block.word.is_live() || block.word.form() != StateWord::Form::kDisplaced) return 0;
  auto displacement = static_cast<std::size_t>(*block.start());
  if (displacement == kLongDisplacement) __builtin_memcpy(&displacement, block.start() + 1, sizeof displacement);
  return displacement < block.slab.block_size ? displacement : 0;
}

SpacesBlockType type_of(StateWord word) {
  if (!word.is_live()) return SPACES_BLOCK_FREE;
  return word.form() == StateWord::Form::kFixed ? SPACES_BLOCK_FIXED : SPACES_BLOCK_VAR_FIXED;
}

std::size_t index_in(const Slab& slab, const std::byte* address) {
  return static_cast<std::size_t>(address - slab.blocks) / slab.block_size;
}

BlockRef read_block(const Slab& slab, std::size_t index) {
  return {slab, static_cast<std::uint32_t>(index), slab.words[index].load()};
}

}  // namespace

// A state word of zero counts as a free block, of a slab that is being made or retired.
Block BlockRef::describe() const {
  const std::size_t displacement = displacement_of(*this);
  return {.state = word.is_live() ? Block::State::kLive : Block::State::kFree,
          .start = start() + displacement,
          .size = slab.block_size - displacement,
          .type = type_of(word),
          .leased = word.is_leased(),
          .state_word = word.bits()};
}

void BlockRef::displace(std::size_t displacement) const {
  *start() = static_cast<std::byte>(std::min<std::size_t>(displacement, kLongDisplacement));
  if (displacement >= kLongDisplacement) std::memcpy(start() + 1, &displacement, sizeof displacement);
  state().replace(word, word.in_form(StateWord::Form::kDisplaced));
}

std::optional<BlockRef> block_containing(const Tables& tables, const std::byte* address) {
  const std::optional<PageIndex> page = tables.page_of(address);
  const std::optional<Slab> slab = page ? tables.slab_containing(*page) : std::nullopt;
  if (!slab) return std::nullopt;
  const std::size_t index = index_in(*slab, address);
  if (index >= slab->words.size()) return std::nullopt;
  const BlockRef block = read_block(*slab, index);
  return block.word.is_internal() ? std::nullopt : std::optional(block);
}

Block classify(const Tables& tables, const std::byte* address, const std::optional<BlockRef>& found) {
  if (found) {
    Block block = found->describe();
    const bool is_inside = found->word.is_live() && address > block.start;
    if (block.start != address) block.state = is_inside ? Block::State::kInterior : Block::State::kWild;
    return block;
  }
  const std::optional<PageIndex> page = tables.page_of(address);
  const bool was_block = page && address_bits(address) % kBlockAlignment == 0 &&
                         tables.descriptor(*page).kind == PageDescriptor::Kind::kRetired;
  return {.state = was_block ? Block::State::kFree : Block::State::kWild};
}

std::optional<BlockRef> block_after(const Tables& tables, const std::byte* previous) {
  PageIndex from;
  if (const std::optional<PageIndex> page = tables.page_of(previous)) {
    const std::optional<Slab> slab = tables.slab_containing(*page);
    if (slab && index_in(*slab, previous) + 1 < slab->words.size())
      return read_block(*slab, index_in(*slab, previous) + 1);
    from = slab ? slab->run.end() : page->next();
  }
  std::optional<Slab> slab = tables.next_slab(from);
  while (slab && slab->is_internal()) slab = tables.next_slab(slab->run.end());
  if (!slab) return std::nullopt;
  return read_block(*slab, 0);
}

SpacesBlockType live_types_in(const Tables& tables) {
  SpacesBlockType types = 0;
  tables.for_each_slab([&](const Slab& slab) {
    if (slab.is_internal()) return;
    for (const StateCell& state : slab.words) types |= type_of(state.load());
  });
  return types & ~SPACES_BLOCK_FREE;
}

SpacesChunkStats gather_stats(const Tables& tables) {
  const Header& header = tables.header();
  SpacesChunkStats stats{};
  stats.structSize = sizeof stats;
  stats.subchunks = 1;
  stats.size = tables.geometry().size;
  stats.ceiling = header.ceiling.load();
  stats.footprint = tables.footprint();
  stats.freeBytes = tables.geometry().bytes(tables.idle_pages());
  stats.repairs = header.repairs.load();
  stats.refusals = header.ceiling_refusals.load() + header.full_refusals.load() + header.quota_refusals.load();
  stats.clients = header.unslotted_clients.load();
  for (const ClientSlot& slot : tables.clients()) stats.clients += slot.state.load() == ClientState::kActive ? 1U : 0U;
  tables.for_each_slab([&](const Slab& slab) {
    if (slab.is_internal()) return;
    std::size_t live = 0;
    for (std::uint32_t first = 0; first < slab.words.size(); first += StateRow::kGroup) {
      live += static_cast<std::size_t>(std::popcount(slab.words.live(first)));
      stats.leasedBlocks += static_cast<std::size_t>(std::popcount(slab.words.leased(first)));
    }
    stats.liveBlocks += live;
    stats.liveBytes += live * slab.block_size;
    stats.freeBytes += (slab.words.size() - std::min<std::size_t>(live, slab.words.size())) * slab.block_size;
  });
  return stats;
}

}  // namespace spaces::region
