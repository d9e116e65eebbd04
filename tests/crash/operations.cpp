#include "operations.hpp"

#include <algorithm>

#include "region/attach/attach.hpp"
#include "region/blocks/block_ref.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/roots.hpp"
#include "region/pages/slabs.hpp"
#include "verdict.hpp"

namespace spaces::test {
namespace {

using base::kKiB;
using region::StateWord;
using region::Work;

constexpr unsigned kLeased = SPACES_FLAG_LEASED;
constexpr std::size_t kMostOfTheChunk = 600 * kKiB;

void* take(const Scene& scene, std::size_t size, unsigned flags) {
  return succeed(spaces_chunk_alloc(scene.chunk(), size, flags));
}

void nothing(Scene& /*scene*/) {}

// ---- Stages

void in_use(Scene& scene) {
  scene.attach();
  for (const std::size_t size : {kSmall, 3 * kKiB, kHuge}) scene.keep(size);
}

// The survivor holds hints to every block of the slab.
void with_empty_slab(Scene& scene) {
  in_use(scene);
  void* const first = take(scene, kHinted, 0);
  spaces_chunk_free(take(scene, kHinted, 0));
  spaces_chunk_free(first);
}

void with_empty_slabs(Scene& scene) {
  with_empty_slab(scene);
  spaces_chunk_free(take(scene, kSeveralPages, SPACES_FLAG_NO_COMPACT));
}

// As if the slab's last block was taken just after a sweep had seen the slab empty.
void with_nearly_empty_slab(Scene& scene) {
  in_use(scene);
  scene.subject = static_cast<std::byte*>(take(scene, kHinted, 0));
  std::vector<void*> others{scene.subject};
  const region::Slab slab = region::block_containing(scene.tables(), scene.subject).value().slab;
  while (others.size() + 1 < slab.words.size()) others.push_back(take(scene, kHinted, 0));
  scene.keep(kHinted);
  for (void* const block : others) spaces_chunk_free(block);
}

// The hints now lead to the pages that the class's next slab will take.
void with_stale_hints(Scene& scene) {
  with_empty_slab(scene);
  spaces_chunk_free(take(scene, kMostOfTheChunk, 0));
}

void with_every_client_slot_used(Scene& scene) {
  in_use(scene);
  const region::Tables& tables = scene.tables();
  tables.header().clients_used.store(static_cast<std::uint32_t>(tables.geometry().client_count));
  for (region::ClientSlot& slot : tables.clients().subspan(1)) {
    slot.process.store(shm::this_process());
    slot.state.store(region::ClientState::kDeparted);
  }
  // One of the departed left a block, which has to be relabelled.
  const region::Slab slab = tables.next_slab({}).value();
  slab.words[0].store(StateWord::live(region::ClientId{2}, false));
}

void over_its_ceiling(Scene& scene) {
  with_stale_hints(scene);
  spaces_chunk_set_ceiling(scene.chunk(), spaces_chunk_size(scene.chunk()) / 2);
}

void left_unattached(Scene& scene) {
  scene.attach(SPACES_CHUNK_PERSIST);
  scene.bequeath(kSmall);
  scene.detach();
}

// ---- Preparations

void join(Scene& scene) { spaces_chunk_get_root(scene.chunk(), kRootName); }

template <std::size_t kSize>
void bequeath(Scene& scene) {
  scene.bequeath(kSize);
}

// A block that must stay, and leased ones that must go: beside it, in a slab of their own, and huge.
void own_blocks(Scene& scene) {
  scene.bequeath(kSmall);
  for (const std::size_t size : {kSmall, 2 * kKiB, kHuge}) scene.allocate(size, kLeased);
}

void create_and_own_blocks(Scene& scene) {
  scene.attach();
  own_blocks(scene);
}

void own_full_slab(Scene& scene) {
  own_blocks(scene);
  scene.bequeath(2 * kKiB);
}

template <std::size_t kSize, unsigned kFlags>
void own_subject(Scene& scene) {
  own_blocks(scene);
  scene.testament().in_doubt = scene.allocate(kSize, kFlags);
  scene.subject = scene.testament().in_doubt.start;
}

// A huge block with free pages after it, which goes at the reap whatever becomes of it.
void own_resizable(Scene& scene) {
  own_blocks(scene);
  void* const above = take(scene, kHuge, kLeased);
  scene.subject = scene.allocate(kHuge, kLeased).start;
  spaces_chunk_free(above);
}

void own_root_to_be(Scene& scene) {
  own_subject<kSmall, kLeased>(scene);
  scene.testament().root_decides = true;
}

void own_root(Scene& scene) {
  own_subject<kSmall, kLeased>(scene);
  succeed(spaces_chunk_set_root(scene.chunk(), kRootName, nullptr, scene.subject));
}

std::optional<region::Mapping> own_mapping;

void map_again(Scene& scene) {
  join(scene);
  base::Fault fault;
  own_mapping =
      region::map_for_writing(region::find_chunk(scene.name(), fault).value(), region::Where::kAnywhere, fault);
}

// ---- Acts

void attach(Scene& scene) { scene.attach(); }
void detach(Scene& scene) { scene.detach(); }
void shrink(Scene& scene) { spaces_chunk_shrink(scene.chunk()); }
void preallocate(Scene& scene) {
  succeed(spaces_chunk_preallocate(scene.chunk(), 32 * kKiB, SPACES_BLOCK_VAR_FIXED) != SPACES_ERROR_RET);
}
void free_subject(Scene& scene) { succeed(spaces_chunk_free(scene.subject)); }
void remove(Scene& scene) { succeed(spaces_chunk_remove(scene.name())); }
void reap(Scene& scene) { succeed(spaces_chunk_reap(scene.chunk())); }
void publish_subject(Scene& scene) { succeed(spaces_chunk_publish(scene.subject)); }
void claim_subject(Scene& scene) { succeed(spaces_chunk_claim(scene.subject)); }
void remove_root(Scene& scene) { succeed(spaces_chunk_set_root(scene.chunk(), kRootName, scene.subject, nullptr)); }
void set_root(Scene& scene) { succeed(spaces_chunk_set_root(scene.chunk(), kRootName, nullptr, scene.subject)); }

// No call gets here without a race, so this one goes below the API.
void fail_to_retire(Scene& scene) {
  const region::PageLock guard(*own_mapping);
  const region::Slab slab = *guard.tables().slab_at(*scene.tables().page_of(scene.subject));
  require(!region::retire_slab(guard, slab), "a slab with a live block was retired");
}

void allocate_unleased(Scene& scene) {
  scene.testament().may_leak = 1;
  take(scene, kSmall, 0);
}

template <std::size_t kSize>
void lease(Scene& scene) {
  take(scene, kSize, kLeased);
}

template <std::size_t kSize, unsigned kFlags>
void resize_subject(Scene& scene) {
  succeed(spaces_chunk_realloc(scene.subject, kSize, kFlags));
}

void lock_and_unlock(Scene& scene) {
  scene.testament().may_hold_lock = true;
  succeed(spaces_chunk_lock(scene.chunk()));
  scene.testament().holds_lock = true;
  succeed(spaces_chunk_lock(scene.chunk()));
  succeed(spaces_chunk_unlock(scene.chunk()));
  scene.testament().holds_lock = false;
  succeed(spaces_chunk_unlock(scene.chunk()));
}

void lease_under_the_lock(Scene& scene) {
  scene.testament().may_hold_lock = true;
  succeed(spaces_chunk_lock(scene.chunk()));
  scene.testament().holds_lock = true;
  succeed(spaces_chunk_free(take(scene, kSmall, kLeased | SPACES_FLAG_ZERO_INIT)));
  scene.testament().holds_lock = false;
  succeed(spaces_chunk_unlock(scene.chunk()));
}

// ---- States on the way

bool at_once(const Scene& /*scene*/) { return true; }

bool slab_is_half_done(const Scene& scene) {
  const Work& work = scene.tables().header().work;
  if (work.kind.load() != Work::Kind::kSlab) return false;
  const std::optional<region::Slab> slab = scene.tables().slab_at(work.first_page.load());
  if (!slab || slab->block_size != kHinted) return false;
  const auto zeros = std::ranges::count(slab->words, StateWord{}, &region::StateCell::load);
  return zeros == slab->words.size() / 2;
}

bool root_is_set(const Scene& scene) { return region::find_root(scene.tables(), kRootName) != region::Offset::kNull; }

bool fits_under_ceiling(const Scene& scene) {
  return scene.tables().footprint() <= scene.tables().header().ceiling.load();
}

bool repaired(const Scene& scene) { return scene.tables().header().repairs.load() != 0; }

bool slab_in_work(const Scene& scene) { return scene.tables().header().work.kind.load() == Work::Kind::kSlab; }

template <region::ClientState kState>
bool some_client_is(const Scene& scene) {
  const auto is_so = [](const region::ClientSlot& slot) { return slot.state.load() == kState; };
  return std::ranges::any_of(scene.tables().clients(), is_so);
}

bool lock_is_held(const Scene& scene) { return scene.testament().holds_lock; }

}  // namespace

const std::vector<Operation>& all_operations() {
  constexpr Condition kReaps = some_client_is<region::ClientState::kDying>;
  constexpr unsigned kInPlace = SPACES_FLAG_RESIZE_IN_PLACE;
  static const std::vector<Operation> operations{
      {"create", nothing, nothing, attach},
      {"attach", in_use, detach, attach},
      {"first-use-after-fork", in_use, nothing, lease<kSmall>},
      {"reuse-client-slots", with_every_client_slot_used, nothing, join, some_client_is<region::ClientState::kVacant>},
      {"allocate", in_use, own_blocks, allocate_unleased},
      {"allocate-leased", in_use, own_blocks, lease<kSmall>},
      {"refill", in_use, bequeath<kHinted>, lease<kHinted>},
      {"pass-a-full-slab", in_use, own_full_slab, lease<2 * kKiB>, slab_in_work},
      {"free", in_use, own_subject<kSmall, 0>, free_subject},
      {"free-and-mark", in_use, own_subject<4 * kKiB, 0>, free_subject},
      {"make-slab", with_stale_hints, bequeath<kHuge>, lease<kHinted>, slab_is_half_done},
      {"make-long-slab", in_use, own_blocks, lease<kSeveralPages>, slab_in_work},
      {"undo-a-retiring", with_nearly_empty_slab, map_again, fail_to_retire, slab_is_half_done},
      {"retire-slabs", with_empty_slabs, bequeath<kSmall>, lease<kMostOfTheChunk>, slab_is_half_done},
      {"shrink", with_stale_hints, own_blocks, shrink},
      {"preallocate", in_use, own_blocks, preallocate},
      {"allocate-huge", in_use, own_blocks, lease<kHuge>, slab_in_work},
      {"free-huge", in_use, own_subject<kHuge, 0>, free_subject, slab_in_work},
      {"grow-huge", in_use, own_resizable, resize_subject<2 * kHuge, kInPlace>, slab_in_work},
      {"shorten-huge", in_use, own_resizable, resize_subject<kHuge / 2, kInPlace>, slab_in_work},
      {"resize-by-moving", in_use, own_subject<kSmall, kLeased>, resize_subject<2 * kKiB, 0>},
      {"allocate-at-ceiling", over_its_ceiling, join, lease<kHuge>, fits_under_ceiling},
      {"publish", in_use, own_subject<kSmall, kLeased>, publish_subject},
      {"claim", in_use, own_subject<kSmall, 0>, claim_subject},
      {"set-root", in_use, own_root_to_be, set_root, root_is_set},
      {"remove-root", in_use, own_root, remove_root},
      {"lock", in_use, own_blocks, lock_and_unlock, lock_is_held},
      {"lease-under-the-lock", in_use, own_blocks, lease_under_the_lock, lock_is_held},
      {"pass-a-dead-lock", in_use, own_blocks, lease<kSmall>, nullptr, {join, lock_and_unlock, lock_is_held}},
      {"reap", in_use, own_blocks, reap, kReaps, {own_blocks, nothing, at_once}},
      {"reap-before-failing",
       in_use,
       own_blocks,
       lease<kMostOfTheChunk>,
       kReaps,
       {lease<kMostOfTheChunk>, nothing, at_once}},
      {"repair-a-making",
       with_stale_hints,
       bequeath<kHuge>,
       lease<kHuge>,
       repaired,
       {bequeath<kHuge>, lease<kHinted>, slab_is_half_done}},
      {"repair-a-retiring",
       with_empty_slab,
       bequeath<kSmall>,
       lease<kHuge>,
       repaired,
       {join, shrink, slab_is_half_done}},
      {"repair-a-root", in_use, own_blocks, lease<kHuge>, repaired, {own_root_to_be, set_root, root_is_set}},
      {"detach", in_use, own_blocks, detach, kReaps},
      {"detach-last", nothing, create_and_own_blocks, detach},
      {"remove", left_unattached, nothing, remove},
  };
  return operations;
}

}  // namespace spaces::test
