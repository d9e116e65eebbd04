#include "region/clients/namespace_table.hpp"

namespace spaces::region {
namespace {

enum class EntryUse : std::uint8_t { kJoin, kReuse };

bool is_unused(const Markers& markers, NamespaceIndex index, NamespaceUsers users) {
  return users.arrivals == 0 || markers.count(marker_of(index), users.epoch) == 0U || markers.is_alone();
}

// A process that joins raises the marker and then changes the word. One that reuses the entry reads the word and then
// the marker. So if the second saw the marker down, one of the two compare-and-swaps fails.
bool try_entry(const Markers& markers, NamespaceEntry& entry, NamespaceIndex index, EntryUse use, shm::PidNamespace own,
               RaisedMarker& marker) {
  for (;; marker.lower()) {
    const NamespaceUsers before = entry.users.load();
    const bool is_ours = before.pid_namespace == own && own != shm::PidNamespace::kUnknown;
    if (!is_ours && use == EntryUse::kJoin) return false;
    const bool is_free = is_unused(markers, index, before);
    if (!is_ours && !is_free) return false;

    for (shm::RobustMutex& mutex : entry.mutexes) mutex.initialize_if_zero();
    const MarkerEpoch raised_in = marker.raise(markers, marker_of(index));
    const auto arrivals = std::max<std::uint16_t>(static_cast<std::uint16_t>(before.arrivals + 1), 1);
    const MarkerEpoch epoch = is_free || before.epoch == raised_in ? raised_in : MarkerEpoch::kNone;
    if (entry.users.replace(before, {own, epoch, arrivals})) return true;
  }
}

}  // namespace

// Two processes of one namespace may race and take an entry each, which costs an entry and does no other harm.
std::optional<NamespaceIndex> enter_namespace_table(const Mapping& mapping, shm::PidNamespace own,
                                                    RaisedMarker& marker) {
  for (const EntryUse use : {EntryUse::kJoin, EntryUse::kReuse}) {
    for (std::size_t number = 1; number < kMaxNamespaces; ++number) {
      const auto index = static_cast<NamespaceIndex>(number);
      NamespaceEntry* const entry = mapping.tables.namespace_entry(index);
      if (entry != nullptr && try_entry(mapping.markers(), *entry, index, use, own, marker)) return index;
    }
  }
  return std::nullopt;
}

}  // namespace spaces::region
