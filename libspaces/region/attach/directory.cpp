#include "region/attach/directory.hpp"

#include <unistd.h>

#include <cerrno>

#include "base/names.hpp"
#include "shm/accounts.hpp"
#include "shm/no_populate.hpp"

namespace spaces::region {
namespace {

std::span<std::byte> bytes_of(Identity& identity) { return std::as_writable_bytes(std::span(&identity, 1)); }

bool lacks_room_to_map(int error) { return error == ENOMEM || error == EAGAIN; }

void report_missing(const ChunkLabel& label, Fault& fault) {
  fault.set(SPACES_ERR_NOT_FOUND) << label << " does not exist; create it first, or see `spacesctl list`";
}

std::optional<FoundChunk> examine(std::optional<shm::SegmentId> id, const ChunkLabel& label, Fault& fault) {
  const std::optional<shm::SegmentStatus> status = id ? shm::segment_status(*id) : std::nullopt;
  if (!status) {
    report_missing(label, fault);
    return std::nullopt;
  }
  if (status->unfinished()) {
    if (creator_died(*status)) {
      fault.set(SPACES_ERR_NOT_FOUND) << label << " was never finished: its creator, process " << status->creator
                                      << ", died; create it again";
    } else {
      fault.set(SPACES_ERR_BUSY) << label << " is still being created by process " << status->creator;
    }
    return std::nullopt;
  }
  Identity identity{};
  if (status->size >= sizeof identity && !shm::peek_segment(status->id, bytes_of(identity))) {
    if (errno == EACCES) {
      report_denied(*status, label, "attach", fault);
    } else if (lacks_room_to_map(errno)) {
      report_unmappable(label, status->size, errno, fault);
    } else {
      report_missing(label, fault);
    }
    return std::nullopt;
  }
  const std::optional<Geometry> geometry = verify_identity(identity, status->size, label, fault);
  if (!geometry) return std::nullopt;
  return FoundChunk{*status, identity, *geometry};
}

Text& append_account(Text& text, const shm::AccountName& name, unsigned id) {
  return name[0] != '\0' ? text << name.data() : text << id;
}

}  // namespace

std::optional<FoundChunk> find_chunk(shm::SegmentId id, Fault& fault) { return examine(id, {}, fault); }

std::optional<FoundChunk> find_chunk(shm::Key key, Fault& fault) {
  if (key == shm::Key::kPrivate) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "key 0 is IPC_PRIVATE, which names no chunk";
    return std::nullopt;
  }
  return examine(shm::find_segment(key), {{}, key}, fault);
}

std::optional<FoundChunk> find_chunk(std::string_view name, Fault& fault) {
  if (!valid_chunk_name(name, fault)) return std::nullopt;
  const ChunkLabel label{name, shm::key_for_name(name)};
  const std::optional<FoundChunk> at_key = examine(shm::find_segment(label.key), label, fault);
  if (at_key && at_key->identity.name_text() == name) return at_key;

  Fault unseen;
  const shm::NoPopulate for_all_segments;
  shm::SegmentScan scan;
  while (const std::optional<shm::SegmentStatus> status = scan.next()) {
    const std::optional<Identity> identity =
        status->key == shm::Key::kPrivate ? std::nullopt : peek_identity(*status, unseen);
    if (!identity || identity->name_text() != name) continue;
    // What a dead creator left under one key must not hide the chunk that was then made under another.
    if (std::optional<FoundChunk> found = examine(status->id, {name, status->key}, fault)) return found;
    if (fault.code != SPACES_ERR_NOT_FOUND) return std::nullopt;
  }
  if (unseen.code != SPACES_OK && (at_key || fault.code == SPACES_ERR_NOT_FOUND)) {
    fault.set(unseen.code) << "cannot tell whether chunk " << Quoted{name} << " exists: " << unseen.message.view();
  } else if (at_key) {
    fault.set(SPACES_ERR_EXISTS) << "the default key of " << Quoted{name} << " is taken by " << at_key->label()
                                 << "; choose another name, or give this chunk a key of its own";
  }
  return std::nullopt;
}

std::optional<Identity> peek_identity(const shm::SegmentStatus& status, Fault& unseen) {
  Identity identity{};
  if (status.size < kSmallestSharedChunk) return std::nullopt;
  if (!shm::peek_segment(status.id, bytes_of(identity)) && lacks_room_to_map(errno)) {
    Text segment;
    segment << "the segment with key " << Hex{static_cast<std::uint32_t>(status.key), 8};
    report_unmappable(segment.view(), status.size, errno, unseen);
  }
  return identity.magic == kMagic ? std::optional(identity) : std::nullopt;
}

std::optional<Identity> peek_identity(const shm::SegmentStatus& status) {
  Fault ignored;
  return peek_identity(status, ignored);
}

bool creator_died(const shm::SegmentStatus& status) {
  if (!status.unfinished()) return false;
  // The kernel shows a creator in another PID namespace as 0. A living creator attaches its segment at once, so one
  // that has not done so for some seconds is dead.
  constexpr std::int64_t kSecondsToAttach = 5;
  const std::int64_t age = static_cast<std::int64_t>(shm::wall_time()) - static_cast<std::int64_t>(status.changed);
  const bool gone = status.creator != 0 ? shm::liveness_since(status.creator, status.changed) == shm::Liveness::kDead
                                        : status.mappings == 0 && age > kSecondsToAttach;
  if (!gone) return false;
  // It may have finished, and exited, since `status` was read.
  const std::optional<shm::SegmentStatus> now = shm::segment_status(status.id);
  return now && now->unfinished();
}

void report_denied(const shm::SegmentStatus& status, const ChunkLabel& label, std::string_view verb, Fault& fault) {
  const auto [user, group, mode] = status.ownership;
  Text& text = fault.set(SPACES_ERR_PERMISSION);
  text << "cannot " << verb << " " << label << ": permission denied; the segment is owned by ";
  append_account(append_account(text, shm::user_name(user), user) << ":", shm::group_name(group), group);
  append_account(text << " with mode " << Mode{mode} << ", and you are ", shm::user_name(geteuid()), geteuid());
  if (geteuid() != user && getegid() != group && group_member(group) == 0) {
    append_account(text << ", not in group ", shm::group_name(group), group);
  }
}

}  // namespace spaces::region
