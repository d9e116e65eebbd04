#include "region/clients/upgrade.hpp"

#include <algorithm>

#include "region/clients/attachments.hpp"
#include "region/clients/observer.hpp"
#include "region/format/identity.hpp"

namespace spaces::region {
namespace {

// A process that is attaching, or only looking, has a mapping that nothing accounts for. That passes quickly.
constexpr std::chrono::milliseconds kUpgradeTimeout{400};
constexpr std::chrono::milliseconds kPauseBetweenLooks{1};
// An exiting process loses its mapping a moment before its marker.
constexpr std::chrono::milliseconds kTimeToLoseMarker{5};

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

// exec takes a process's mapping away, and leaves its semaphores raised. That shows where /proc lists its mappings, and
// where it has attached again and so has two slots.
std::size_t count_markers_without_mapping(const Mapping& mapping) {
  const Observer observer(mapping);
  const auto is_raised = [&](const ClientSlot& slot) {
    return slot.state.load() == ClientState::kActive && mapping.markers().liveness_of(slot) == shm::Liveness::kAlive;
  };
  const std::span<const ClientSlot> slots = mapping.tables.clients();
  std::size_t count = 0;
  for (auto slot = slots.begin(); slot != slots.end(); ++slot) {
    if (!is_raised(*slot)) continue;
    const bool has_two_slots = std::any_of(slots.begin(), slot, [&](const ClientSlot& other) {
      return other.process.load() == slot->process.load() &&
             observer.pid_namespace_of(other) == observer.pid_namespace_of(*slot) && is_raised(other);
    });
    if (has_two_slots || shm::is_known_not_to_map(observer.local_pid(*slot), mapping.backing.segment())) ++count;
  }
  return count;
}

// An old spacesd, and an old program's idle child, have no slot. Only the kernel's count of mappings shows them.
bool all_users_are_new(const Mapping& mapping) {
  if (mapping.backing.kind() == Backing::Kind::kFile) {
    // /proc/locks may skip a line if locks come and go while it is read.
    if (!mapping.backing.file().all_users_know_format_2()) return false;
    shm::sleep_for(kPauseBetweenLooks);
    return mapping.backing.file().all_users_know_format_2();
  }
  const Markers markers = mapping.markers();
  if (mapping.backing.kind() == Backing::Kind::kArea || markers.is_alone()) return true;
  // Whoever still has a marker after the pause had a mapping before it, or has arrived since and makes the caller's
  // compare-and-swap fail. A child that is forked meanwhile is in the second count of mappings. It raises its marker
  // after it has left the list, so it is never counted twice.
  const std::optional<shm::SegmentStatus> before = mapping.backing.segment_status();
  shm::sleep_for(kTimeToLoseMarker);
  const std::size_t writers = markers.count(Marker::kWriters, markers.epoch()).value_or(0);
  const std::size_t known = writers + count_listed_children(mapping);
  const std::optional<shm::SegmentStatus> after = mapping.backing.segment_status();
  const std::size_t mappings = before && after ? std::max(before->mappings, after->mappings) : SIZE_MAX;
  return mappings <= known && mappings + count_markers_without_mapping(mapping) <= known;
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
  for (;; shm::sleep_for(kPauseBetweenLooks)) {
    const WriterNamespace before = header.writers.load();
    if (before.process_namespace == kEveryNamespace) return true;
    const bool must_look = old_program_may_have_come(header);
    const ClientSlot* const old_client = must_look ? find_old_client(mapping) : nullptr;
    if (!must_look || (old_client == nullptr && all_users_are_new(mapping))) {
      note_first_namespace(header, before.process_namespace);
      if (count_arrival(header, before, kEveryNamespace)) return true;
    }
    if (old_client != nullptr || (must_look && shm::now() > deadline)) {
      report_old_program(mapping, feature, old_client, fault);
      return false;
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
