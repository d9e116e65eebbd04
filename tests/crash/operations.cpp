#include "operations.hpp"

#include <sys/mman.h>

#include <algorithm>

#include "assertions.hpp"
#include "region/blocks/block_ref.hpp"
#include "region/chunk/admin_handle.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/roots.hpp"
#include "region/pages/slabs.hpp"

namespace spaces::test {
namespace {

using base::kKiB;
using region::StateWord;
using region::Work;

constexpr unsigned kLeased = SPACES_FLAG_LEASED;
constexpr std::size_t kMostOfTheChunk = 600 * kKiB;
constexpr std::size_t kQuota = 512 * kKiB;
constexpr region::NamespaceIndex kThirdNamespace{2};

void* take(const Fixture& fixture, std::size_t size, unsigned flags) {
  return succeed(spaces_chunk_alloc(fixture.chunk(), size, flags));
}

void nothing(Fixture& /*fixture*/) {}

void join(Fixture& fixture) { spaces_chunk_get_root(fixture.chunk(), kRootName); }

void set_quota(Fixture& fixture) { succeed(spaces_chunk_set_quota(fixture.chunk(), kQuota) != SPACES_ERROR_RET); }

// ---- Stages

void keep_blocks(Fixture& fixture) {
  for (const std::size_t size : {kSmall, 3 * kKiB, kHuge}) fixture.keep(size);
}

void in_format_1(Fixture& fixture) {
  fixture.attach();
  keep_blocks(fixture);
}

// Across namespaces the chunk is upgraded first, so that the library's table takes no pages that a stage has prepared.
// The process that did it lives on, which keeps the kernel from giving its namespace's number to a victim's.
void in_use(Fixture& fixture) {
  fixture.attach();
  if (fixture.victims() == ChildNamespace::kOwn) {
    fixture.add_bystander([&] {
      join(fixture);
      fixture.detach();
    });
  }
  keep_blocks(fixture);
}

void used_by_two_namespaces(Fixture& fixture) {
  in_format_1(fixture);
  fixture.add_bystander([&] { join(fixture); });
}

void under_a_quota(Fixture& fixture) {
  in_use(fixture);
  set_quota(fixture);
}

void keeping_no_free_pages(Fixture& fixture) {
  in_use(fixture);
  succeed(spaces_chunk_set_free_bytes(fixture.chunk(), 0) != SPACES_ERROR_RET);
}

// The survivor holds hints to every block of the slab.
void with_empty_slab(Fixture& fixture) {
  in_use(fixture);
  void* const first = take(fixture, kHinted, 0);
  spaces_chunk_free(take(fixture, kHinted, 0));
  spaces_chunk_free(first);
}

void with_empty_slabs(Fixture& fixture) {
  with_empty_slab(fixture);
  spaces_chunk_free(take(fixture, kSeveralPages, SPACES_FLAG_NO_COMPACT));
}

// As if the slab's last block was taken just after a sweep had seen the slab empty.
void with_nearly_empty_slab(Fixture& fixture) {
  in_use(fixture);
  fixture.subject = static_cast<std::byte*>(take(fixture, kHinted, 0));
  std::vector<void*> others{fixture.subject};
  const region::Slab slab = region::block_containing(fixture.tables(), fixture.subject).value().slab;
  while (others.size() + 1 < slab.words.size()) others.push_back(take(fixture, kHinted, 0));
  fixture.keep(kHinted);
  for (void* const block : others) spaces_chunk_free(block);
}

// The hints now lead to the pages that the class's next slab will take.
void with_stale_hints(Fixture& fixture) {
  with_empty_slab(fixture);
  spaces_chunk_free(take(fixture, kMostOfTheChunk, 0));
}

void with_every_client_slot_used(Fixture& fixture) {
  in_use(fixture);
  const region::Tables& tables = fixture.tables();
  tables.header().clients_used.store(static_cast<std::uint32_t>(tables.geometry().client_count));
  for (region::ClientSlot& slot : tables.clients().subspan(1)) {
    slot.process.store(shm::this_process());
    slot.state.store(region::ClientState::kDeparted);
  }
  // One of the departed left a block, which has to be relabelled.
  const region::Slab slab = tables.next_slab({}).value();
  slab.words[0].store(StateWord::live(region::ClientId{2}, false));
}

void over_its_ceiling(Fixture& fixture) {
  with_stale_hints(fixture);
  spaces_chunk_set_ceiling(fixture.chunk(), spaces_chunk_size(fixture.chunk()) / 2);
}

void left_unattached(Fixture& fixture) {
  fixture.attach(SPACES_CHUNK_PERSIST);
  fixture.leave_block(kSmall);
  fixture.detach();
}

// ---- Preparations

template <std::size_t kSize>
void leave_block(Fixture& fixture) {
  fixture.leave_block(kSize);
}

// Allocates a block that must stay, and three leased ones that must be freed: one beside it, one in a slab of its own,
// and a huge one.
void own_blocks(Fixture& fixture) {
  fixture.leave_block(kSmall);
  for (const std::size_t size : {kSmall, 2 * kKiB, kHuge}) fixture.allocate(size, kLeased);
}

void create_and_own_blocks(Fixture& fixture) {
  fixture.attach();
  own_blocks(fixture);
}

void own_full_slab(Fixture& fixture) {
  own_blocks(fixture);
  fixture.leave_block(2 * kKiB);
}

template <std::size_t kSize, unsigned kFlags>
void own_only_subject(Fixture& fixture) {
  fixture.expected().in_doubt = fixture.allocate(kSize, kFlags);
  fixture.subject = fixture.expected().in_doubt.start;
}

template <std::size_t kSize, unsigned kFlags>
void own_subject(Fixture& fixture) {
  own_blocks(fixture);
  own_only_subject<kSize, kFlags>(fixture);
}

// The subject is a huge block with free pages after it. It is leased, so the reap frees it however far the resize got.
void own_resizable(Fixture& fixture) {
  own_blocks(fixture);
  void* const above = take(fixture, kHuge, kLeased);
  fixture.subject = fixture.allocate(kHuge, kLeased).start;
  spaces_chunk_free(above);
}

void own_root_to_be(Fixture& fixture) {
  own_subject<kSmall, kLeased>(fixture);
  fixture.expected().root_decides = true;
}

void own_root(Fixture& fixture) {
  own_subject<kSmall, kLeased>(fixture);
  succeed(spaces_chunk_set_root(fixture.chunk(), kRootName, nullptr, fixture.subject));
}

std::optional<region::AdminHandle> second_handle;

void map_again(Fixture& fixture) {
  join(fixture);
  base::Fault fault;
  second_handle.emplace(region::AdminHandle::attach(region::find_chunk(fixture.name(), fault).value(), fault).value());
}

// ---- Acts

void attach(Fixture& fixture) { fixture.attach(); }
void detach(Fixture& fixture) { fixture.detach(); }
void shrink(Fixture& fixture) { spaces_chunk_shrink(fixture.chunk()); }
void preallocate(Fixture& fixture) {
  succeed(spaces_chunk_preallocate(fixture.chunk(), 32 * kKiB, SPACES_BLOCK_VAR_FIXED) != SPACES_ERROR_RET);
}
void free_subject(Fixture& fixture) { succeed(spaces_chunk_free(fixture.subject)); }
void remove(Fixture& fixture) { succeed(spaces_chunk_remove(fixture.name())); }
void reap(Fixture& fixture) { succeed(spaces_chunk_reap(fixture.chunk())); }
void publish_subject(Fixture& fixture) { succeed(spaces_chunk_publish(fixture.subject)); }
void claim_subject(Fixture& fixture) { succeed(spaces_chunk_claim(fixture.subject)); }
void remove_root(Fixture& fixture) {
  succeed(spaces_chunk_set_root(fixture.chunk(), kRootName, fixture.subject, nullptr));
}
void set_root(Fixture& fixture) {
  succeed(spaces_chunk_set_root(fixture.chunk(), kRootName, nullptr, fixture.subject));
}

// No public call reaches this case without a race, so this step calls the engine directly.
void fail_to_retire(Fixture& fixture) {
  const region::PageLock guard(second_handle->mapping());
  const region::Slab slab = *guard.tables().slab_at(*fixture.tables().page_of(fixture.subject));
  require(!region::retire_slab(guard, slab, region::StateWord::free(slab.size_class)),
          "a slab with a live block was retired");
}

void allocate_unleased(Fixture& fixture) {
  fixture.expected().may_leak = 1;
  take(fixture, kSmall, 0);
}

template <std::size_t kSize>
void lease(Fixture& fixture) {
  take(fixture, kSize, kLeased);
}

template <std::size_t kSize, unsigned kFlags>
void resize_subject(Fixture& fixture) {
  succeed(spaces_chunk_realloc(fixture.subject, kSize, kFlags));
}

void exceed_quota(Fixture& fixture) {
  require(spaces_chunk_alloc(fixture.chunk(), kMostOfTheChunk, kLeased) == nullptr, "the quota was not kept");
  succeed(spaces_last_error() == SPACES_ERR_EXCEEDED_QUOTA);
}

void lock_and_unlock(Fixture& fixture) {
  fixture.expected().may_hold_lock = true;
  succeed(spaces_chunk_lock(fixture.chunk()));
  fixture.expected().holds_lock = true;
  succeed(spaces_chunk_lock(fixture.chunk()));
  succeed(spaces_chunk_unlock(fixture.chunk()));
  fixture.expected().holds_lock = false;
  succeed(spaces_chunk_unlock(fixture.chunk()));
}

void lease_under_the_lock(Fixture& fixture) {
  fixture.expected().may_hold_lock = true;
  succeed(spaces_chunk_lock(fixture.chunk()));
  fixture.expected().holds_lock = true;
  succeed(spaces_chunk_free(take(fixture, kSmall, kLeased | SPACES_FLAG_ZERO_INIT)));
  fixture.expected().holds_lock = false;
  succeed(spaces_chunk_unlock(fixture.chunk()));
}

// ---- After the repair

// The survivor then lifts the quota, since it goes on to fill the chunk.
void enforce_quota(Fixture& fixture) {
  set_quota(fixture);
  exceed_quota(fixture);
  succeed(spaces_chunk_set_quota(fixture.chunk(), 0) == kQuota);
}

// The second of them needs the library's table.
void admit_two_namespaces(Fixture& fixture) {
  for (int count = 0; count < 2; ++count) {
    fixture.add_bystander([&] { succeed(spaces_chunk_free(take(fixture, kHuge, kLeased))); });
  }
}

// ---- States on the way

bool at_once(const Fixture& /*fixture*/) { return true; }

bool slab_is_half_done(const Fixture& fixture) {
  const Work& work = fixture.tables().header().work;
  if (work.kind.load() != Work::Kind::kSlab) return false;
  const std::optional<region::Slab> slab = fixture.tables().slab_at(work.first_page.load());
  if (!slab || slab->block_size != kHinted) return false;
  const auto zeros = std::ranges::count(slab->words, StateWord{}, &region::StateCell::load);
  return zeros == slab->words.size() / 2;
}

bool root_is_set(const Fixture& fixture) {
  return region::find_root(fixture.tables(), kRootName) != region::Offset::kNull;
}

bool fits_under_ceiling(const Fixture& fixture) {
  return fixture.tables().footprint() <= fixture.tables().header().ceiling.load();
}

bool repaired(const Fixture& fixture) { return fixture.tables().header().repairs.load() != 0; }

bool slab_in_work(const Fixture& fixture) { return fixture.tables().header().work.kind.load() == Work::Kind::kSlab; }

template <region::ClientState kState>
bool some_client_is(const Fixture& fixture) {
  const auto is_so = [](const region::ClientSlot& slot) { return slot.state.load() == kState; };
  return std::ranges::any_of(fixture.tables().clients(), is_so);
}

bool lock_is_held(const Fixture& fixture) { return fixture.expected().holds_lock; }

bool has_quota(const Fixture& fixture) { return fixture.tables().header().quota.load() != 0; }

bool has_table(const Fixture& fixture) { return fixture.tables().extension() != nullptr; }

bool table_is_unlinked(const Fixture& fixture) {
  bool found = false;
  fixture.tables().for_each_slab([&](const region::Slab& slab) {
    found |= slab.words[0].load() == StateWord::live(region::ClientId::kLibraryTables, false);
  });
  return found && !has_table(fixture);
}

// Reading the block would make its pages resident again, so the kernel is asked.
bool subject_is_leased_and_released(const Fixture& fixture) {
  std::byte* const subject = fixture.expected().in_doubt.start;
  const std::optional<region::Slab> slab = fixture.tables().slab_at(*fixture.tables().page_of(subject));
  unsigned char is_resident = 1;
  return slab && slab->words[0].load().is_leased() && mincore(subject, 1, &is_resident) == 0 && is_resident == 0;
}

template <unsigned kArrivals>
bool third_entry_has_had(const Fixture& fixture) {
  return fixture.tables().namespace_entry(kThirdNamespace)->users.load().arrivals == kArrivals;
}

std::vector<Operation> namespace_operations() {
  return {
      {"upgrade-for-a-namespace", in_format_1, nothing, join, table_is_unlinked, {}, admit_two_namespaces},
      {"repair-a-table",
       in_format_1,
       nothing,
       join,
       repaired,
       {nothing, join, table_is_unlinked},
       admit_two_namespaces},
      {"enter-a-third-namespace",
       used_by_two_namespaces,
       nothing,
       join,
       third_entry_has_had<1>,
       {},
       admit_two_namespaces},
      {"reuse-a-namespace-entry",
       used_by_two_namespaces,
       nothing,
       join,
       third_entry_has_had<2>,
       {own_blocks, lease<kHuge>, slab_in_work},
       admit_two_namespaces},
  };
}

}  // namespace

std::vector<Operation> all_operations(ChildNamespace victims) {
  constexpr Condition kReaps = some_client_is<region::ClientState::kDying>;
  constexpr unsigned kInPlace = SPACES_FLAG_RESIZE_IN_PLACE;
  std::vector<Operation> operations{
      {"create", nothing, nothing, attach},
      {"attach", in_use, detach, attach},
      {"first-use-after-fork", in_use, nothing, lease<kSmall>},
      {"reuse-client-slots", with_every_client_slot_used, nothing, join, some_client_is<region::ClientState::kVacant>},
      {"allocate", in_use, own_blocks, allocate_unleased},
      {"allocate-leased", in_use, own_blocks, lease<kSmall>},
      {"refill", in_use, leave_block<kHinted>, lease<kHinted>},
      {"pass-a-full-slab", in_use, own_full_slab, lease<2 * kKiB>, slab_in_work},
      {"free", in_use, own_subject<kSmall, 0>, free_subject},
      {"free-and-mark", in_use, own_subject<4 * kKiB, 0>, free_subject},
      {"make-slab", with_stale_hints, leave_block<kHuge>, lease<kHinted>, slab_is_half_done},
      {"make-long-slab", in_use, own_blocks, lease<kSeveralPages>, slab_in_work},
      {"undo-a-retiring", with_nearly_empty_slab, map_again, fail_to_retire, slab_is_half_done},
      {"retire-slabs", with_empty_slabs, leave_block<kSmall>, lease<kMostOfTheChunk>, slab_is_half_done},
      {"shrink", with_stale_hints, own_blocks, shrink},
      {"preallocate", in_use, own_blocks, preallocate},
      {"allocate-huge", in_use, own_blocks, lease<kHuge>, slab_in_work},
      {"free-huge", in_use, own_subject<kHuge, 0>, free_subject, slab_in_work},
      {"free-huge-and-release", keeping_no_free_pages, own_only_subject<kHuge, 0>, free_subject,
       subject_is_leased_and_released},
      {"grow-huge", in_use, own_resizable, resize_subject<2 * kHuge, kInPlace>, slab_in_work},
      {"shorten-huge", in_use, own_resizable, resize_subject<kHuge / 2, kInPlace>, slab_in_work},
      {"resize-by-moving", in_use, own_subject<kSmall, kLeased>, resize_subject<2 * kKiB, 0>},
      {"allocate-at-ceiling", over_its_ceiling, join, lease<kHuge>, fits_under_ceiling},
      {"first-quota", in_use, own_blocks, set_quota, has_quota, {}, enforce_quota},
      {"allocate-under-a-quota", under_a_quota, own_blocks, lease<kHinted>, slab_in_work, {}, enforce_quota},
      {"exceed-a-quota", under_a_quota, own_blocks, exceed_quota, has_table, {}, enforce_quota},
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
       leave_block<kHuge>,
       lease<kHuge>,
       repaired,
       {leave_block<kHuge>, lease<kHinted>, slab_is_half_done}},
      {"repair-a-retiring",
       with_empty_slab,
       leave_block<kSmall>,
       lease<kHuge>,
       repaired,
       {join, shrink, slab_is_half_done}},
      {"repair-a-root", in_use, own_blocks, lease<kHuge>, repaired, {own_root_to_be, set_root, root_is_set}},
      {"detach", in_use, own_blocks, detach, kReaps},
      {"detach-last", nothing, create_and_own_blocks, detach},
      {"remove", left_unattached, nothing, remove},
  };
  if (victims == ChildNamespace::kOwn) std::ranges::copy(namespace_operations(), std::back_inserter(operations));
  return operations;
}

}  // namespace spaces::test
