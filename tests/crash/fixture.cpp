#include "fixture.hpp"

#include <algorithm>
#include <utility>

#include "assertions.hpp"

namespace spaces::test {
namespace {

bool is_live(const StampedBlock& block) { return spaces_chunk_ptr_check(nullptr, block.start) == SPACES_PTR_OK; }

bool has_free_block(const region::Tables& tables, std::size_t size) {
  bool found = false;
  tables.for_each_slab([&](const region::Slab& slab) {
    found |= slab.block_size == size && slab.words.contains(region::StateWord::free(slab.size_class));
  });
  return found;
}

}  // namespace

Fixture::Fixture(std::string name, Expectations& expected, ChildNamespace victims)
    : name_(std::move(name)), expected_(expected), victims_(victims) {
  new (&expected_) Expectations;
}

Fixture::~Fixture() {
  const std::optional<shm::SegmentId> segment = shm::find_segment(shm::key_for_name(name_));
  if (segment) shm::remove_segment(*segment);
  if (chunk_ != nullptr) detach();
}

void Fixture::attach(unsigned flags) {
  const SpacesOpenOptions options{.structSize = sizeof options, .size = base::kMiB, .flags = flags};
  chunk_ = succeed(spaces_chunk_open(name(), &options));
}

void Fixture::detach() { spaces_chunk_destroy(std::exchange(chunk_, nullptr)); }

const region::Tables& Fixture::tables() const { return tables_of(chunk_); }

void Fixture::add_bystander(const std::function<void()>& body) {
  bystanders_.emplace_back(victims_, body, [] {});
}

StampedBlock Fixture::allocate(std::size_t size, unsigned flags) {
  expected_.last_seed += base::kMiB;
  return StampedBlock::stamp(succeed(spaces_chunk_alloc(chunk_, size, flags | SPACES_FLAG_NO_COMPACT)), size,
                             expected_.last_seed);
}

void Fixture::keep(std::size_t size) { stamped_.push_back(allocate(size, 0)); }

void Fixture::leave_block(std::size_t size) { expected_.published.at(expected_.published_count++) = allocate(size, 0); }

void Fixture::verify(const std::function<void()>& after_repair) {
  if (chunk_ == nullptr) find_chunk_again();
  stamped_.insert(stamped_.end(), expected_.published.begin(), expected_.published.begin() + expected_.published_count);
  verify_unrepaired();
  spaces_chunk_set_ceiling(chunk_, 0);
  if (!is_live(expected_.in_doubt)) expected_.in_doubt = {};

  // Hints may lead into a slab that is half made or half retired, and the repair must then respect what they took.
  for (int taken = 0; taken < 2 && has_free_block(tables(), kHinted); ++taken) keep(kHinted);
  // This repairs. It comes before any new slab, which could cover the victim's traces.
  succeed(spaces_chunk_check(chunk_));
  for (const std::size_t size : {kHinted, kSmall, kSmall, kHuge}) keep(size);
  verify_lock();
  after_repair();

  spaces_chunk_reap(chunk_);
  resolve_in_doubt();
  verify_live_blocks();
  take_everything();
  verify_blocks();

  for (const std::span<std::byte> block : unstamped_) succeed(spaces_chunk_free(block.data()));
  require_every_page_back(chunk_);
}

void Fixture::remove() {
  bystanders_.clear();
  detach();
  if (shm::find_segment(shm::key_for_name(name_))) succeed(spaces_chunk_remove(name()));
}

// A victim that was creating or removing the chunk leaves a whole one, or none.
void Fixture::find_chunk_again() {
  chunk_ = spaces_chunk_open(name(), nullptr);
  if (chunk_ != nullptr) return;
  succeed(spaces_last_error() == SPACES_ERR_NOT_FOUND);
  expected_.published_count = 0;
  attach();
}

void Fixture::verify_unrepaired() const {
  require_sound_as_it_is(chunk_);
  require(shm::resident_bytes(shm::find_segment(shm::key_for_name(name_)).value()) <= tables().footprint(),
          "more is resident than the footprint counts");
}

void Fixture::verify_lock() const {
  const bool recovered = succeed(spaces_chunk_lock(chunk_)) == SPACES_LOCK_RECOVERED;
  succeed(spaces_chunk_unlock(chunk_));
  require(recovered || !expected_.holds_lock, "the death of the lock's holder was not reported");
  require(!recovered || expected_.may_hold_lock, "a death was reported of a lock that nobody held");
}

void Fixture::resolve_in_doubt() {
  const StampedBlock& block = expected_.in_doubt;
  const bool stays = is_live(block);
  if (stays) stamped_.push_back(block);
  void* const root = spaces_chunk_get_root(chunk_, kRootName);
  require(root == nullptr || is_live({static_cast<std::byte*>(root)}), "a root names a block that was reaped");
  require(!expected_.root_decides || !stays || root == block.start, "a block was published, and its root not set");
}

void Fixture::verify_live_blocks() {
  std::size_t known = 0;
  for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk_, &entry) == SPACES_CHUNK_OK;) {
    if (entry.isInUse == 0) continue;
    if (std::ranges::count(stamped_, entry.entry, &StampedBlock::start) != 0) {
      ++known;
    } else {
      unstamped_.emplace_back(static_cast<std::byte*>(entry.entry), entry.size);
    }
  }
  require(known == stamped_.size(), "a live block was freed, or handed out twice");
  require(unstamped_.size() <= expected_.may_leak, "a block leaked");
}

// Allocates whole pages first, and then the blocks that are left in slabs, so that there are few to keep track of.
void Fixture::take_everything() {
  const auto take_all = [&](std::size_t size) {
    while (void* const block = spaces_chunk_alloc(chunk_, size, 0)) {
      unstamped_.emplace_back(static_cast<std::byte*>(block), size);
    }
  };
  for (const std::size_t size : {128 * base::kKiB, 20 * base::kKiB, tables().geometry().page_size()}) take_all(size);
  tables().for_each_slab([&](const region::Slab& slab) {
    if (slab.words.contains(region::StateWord::free(slab.size_class))) take_all(slab.block_size);
  });
  std::size_t bytes_in_slabs = 0;
  tables().for_each_slab([&](const region::Slab& slab) {
    bytes_in_slabs += tables().geometry().bytes(slab.run.pages);
    for (const region::StateCell& word : slab.words) require(word.load().is_live(), "a free block cannot be had");
  });
  require(bytes_in_slabs == tables().geometry().pages.extent.size, "a free page cannot be had");
}

void Fixture::verify_blocks() {
  for (const StampedBlock& block : stamped_) {
    require(block.is_intact(), "a live block was overwritten");
    unstamped_.emplace_back(block.start, block.size);
  }
  std::ranges::sort(unstamped_, {}, &std::span<std::byte>::data);
  const auto overlap = [](std::span<std::byte> low, std::span<std::byte> high) {
    return low.data() + low.size() > high.data();
  };
  require(std::ranges::adjacent_find(unstamped_, overlap) == unstamped_.end(), "a block was handed out twice");
  succeed(spaces_chunk_check(chunk_));
}

}  // namespace spaces::test
