#include "region/clients/upgrade.hpp"

#include "region/clients/attachments.hpp"
#include "region/clients/observer.hpp"
#include "region/format/identity.hpp"

namespace spaces::region {
namespace {

// A process that is attaching, or only looking, has a mapping that nothing accounts for. That passes quickly.
constexpr std::chrono::milliseconds kUpgradeTimeout{400};
constexpr std::chrono::milliseconds kPauseBetweenLooks{1};
// An exiting process loses its mapping a moment before its marker, which could hide an old program from one look.
constexpr std::chrono::milliseconds kTimeBetweenProofs{10};

const ClientSlot* find_old_client(const Mapping& mapping) {
  if (mapping.markers().is_alone()) return nullptr;
  const Observer observer(mapping);
  for (const ClientSlot& slot : mapping.tables.clients()) {
    if (slot.state.load() == ClientState::kActive && is_old_program(slot) &&
        observer.liveness_of(slot) == shm::Liveness::kAlive) {
      return &slot;
    }
  }
  return nullptr;
}

// An old spacesd, and an old program's idle child, have no slot. Only the kernel's count of mappings shows them.
bool all_users_are_new(const Mapping& mapping) {
  if (mapping.backing.kind() == Backing::Kind::kFile) return mapping.backing.file().all_users_know_format_2();
  if (mapping.backing.kind() == Backing::Kind::kArea) return true;
  const Cell<std::uint32_t>& forks = mapping.tables.header().forked_children.forks;
  const std::uint32_t forks_before = forks.load();
  const std::optional<shm::SegmentStatus> status = mapping.backing.segment_status();
  if (!status) return false;
  // A process raises its marker after it has counted its arrival, and a child after it has left the list.
  const Markers markers = mapping.markers();
  const std::size_t writers = markers.count(Marker::kWriters, markers.epoch()).value_or(0);
  return status->mappings == 1 ||
         (status->mappings <= writers + count_listed_children(mapping) && forks.load() == forks_before);
}

// The caller's arrival has ended any takeover that was about to happen, so `writers` stays the first namespace.
void note_first_namespace(Header& header, shm::Namespace writers) {
  const shm::Namespaces noted = header.namespaces.load();
  if (noted.both != writers) header.namespaces.replace(noted, {writers, static_cast<shm::PidNamespace>(writers)});
}

void report_old_program(const Mapping& mapping, Feature feature, const ClientSlot* client, Fault& fault) {
  const Identity& identity = mapping.tables.header().identity;
  Text& text = fault.set(SPACES_ERR_BUSY) << ChunkLabel{identity.name_text(), identity.key};
  text << " must be upgraded to format 2 " << (feature == kQuotas ? "for a quota" : "for a second PID namespace");
  if (client != nullptr) {
    Observer(mapping).describe(*client, text << ", but ");
    text << " uses it with Spaces 0.1.0; end or upgrade every such program first";
  } else {
    text << ", but a program built with Spaces 0.1.0 may be attached; end or upgrade every such program first, "
         << "spacesd and idle forked children included, and close any reader and `spacesctl top`";
  }
}

bool lock_out_old_programs(const Mapping& mapping, Feature feature, Fault& fault) {
  Header& header = mapping.tables.header();
  const shm::Duration deadline = shm::now() + kUpgradeTimeout;
  std::optional<shm::Duration> first_proof;
  for (;;) {
    const WriterNamespace before = header.writers.load();
    if (before.process_namespace == kEveryNamespace) return true;
    bool is_safe = !old_program_may_have_come(header);
    const ClientSlot* const old_client = is_safe ? nullptr : find_old_client(mapping);
    if (!is_safe && old_client == nullptr && all_users_are_new(mapping)) {
      first_proof = first_proof.value_or(shm::now());
      is_safe = shm::now() - *first_proof >= kTimeBetweenProofs;
    }
    if (is_safe) {
      note_first_namespace(header, before.process_namespace);
      count_arrival(header, before, kEveryNamespace);
    } else if (old_client != nullptr || shm::now() > deadline) {
      report_old_program(mapping, feature, old_client, fault);
      return false;
    } else {
      shm::sleep_for(kPauseBetweenLooks);
    }
  }
}

}  // namespace

// A kill between the two steps makes it look as if an old program had come, which is safe.
bool count_arrival(Header& header, WriterNamespace before, shm::Namespace writers) {
  if (!header.writers.replace(before, {writers, before.arrivals + 1})) return false;
  header.counted_arrivals.fetch_add(1);
  return true;
}

// The store may erase the count of a process that arrives meanwhile, which again looks like an old program.
void forget_old_programs_if_alone(const Mapping& mapping) {
  Header& header = mapping.tables.header();
  const std::uint32_t arrivals = header.writers.load().arrivals;
  if (old_program_may_have_come(header) && mapping.markers().is_alone()) {
    header.counted_arrivals.store(arrivals + kArrivalsOffset);
  }
}

bool use_feature(const Mapping& mapping, Feature feature, Fault& fault) {
  if (!lock_out_old_programs(mapping, feature, fault)) return false;
  add_features(mapping.tables.header(), feature);
  return true;
}

}  // namespace spaces::region
