#include "region/attach/create.hpp"

#include <sys/stat.h>

#include <cerrno>

#include "region/attach/addresses.hpp"
#include "shm/no_populate.hpp"

namespace spaces::region {
namespace {

bool valid_spec(const SharedSpec& spec, Fault& fault) {
  if (spec.label.key == shm::Key::kPrivate) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "key 0 is IPC_PRIVATE, which no other process could attach";
  } else if (shm::SegmentStatus{.ownership = spec.ownership}.unfinished()) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "mode " << Mode{spec.ownership.mode} << " is reserved for unfinished chunks";
  } else {
    return valid_size_and_mode(spec, fault);
  }
  return false;
}

void report_refused(const SharedSpec& spec, std::size_t size, int error, Fault& fault) {
  const shm::SegmentLimits limits = shm::segment_limits();
  const auto start = [&](SpacesErrorCode code) -> Text& {
    return fault.set(code) << "cannot create " << spec.label << " of " << ByteCount{size} << ": ";
  };
  if (error == EEXIST) {
    start(SPACES_ERR_EXISTS) << "a segment with that key exists; attach it, remove it, or choose another key";
  } else if (error == EINVAL && size > limits.max_bytes) {
    start(SPACES_ERR_LIMIT) << "kernel.shmmax is " << limits.max_bytes << " bytes; raise it with sysctl";
    explain_derived_size(spec, fault);
  } else if (error == ENOSPC && limits.segments >= limits.max_segments) {
    start(SPACES_ERR_LIMIT) << "kernel.shmmni is " << limits.max_segments
                            << " segments, all in use; raise it with sysctl";
  } else if (error == ENOSPC) {
    start(SPACES_ERR_LIMIT) << "kernel.shmall is " << limits.max_total_pages << " pages, of which "
                            << limits.total_pages << " are in use; raise it with sysctl";
    explain_derived_size(spec, fault);
  } else if (spec.pages == shm::PageKind::kHuge) {
    start(error == EPERM ? SPACES_ERR_PERMISSION : SPACES_ERR_OUT_OF_MEMORY)
        << "huge pages: " << SystemError{error} << "; see vm.nr_hugepages and vm.hugetlb_shm_group";
  } else if (error == ENOMEM) {
    start(SPACES_ERR_OUT_OF_MEMORY) << "the kernel will not commit that much; see vm.overcommit_memory";
    explain_derived_size(spec, fault);
  } else {
    start(SPACES_ERR_SYSTEM) << "shmget: " << SystemError{error};
  }
}

std::optional<shm::SegmentId> claim_key(const SharedSpec& spec, std::size_t size, Fault& fault) {
  for (;;) {
    if (const std::optional<shm::SegmentId> id = shm::create_segment(spec.label.key, size, spec.pages)) return id;
    const int error = errno;
    if (error == EEXIST) {
      const std::optional<shm::SegmentId> id = shm::find_segment(spec.label.key);
      const std::optional<shm::SegmentStatus> status = id ? shm::segment_status(*id) : std::nullopt;
      if (!status) continue;  // the segment has been removed meanwhile
      // The dead creator's segment is removed by id. Of several processes that find it, none can remove the new one.
      if (creator_died(*status) && (shm::remove_segment(*id) || errno != EPERM)) continue;
    }
    report_refused(spec, size, error, fault);
    return std::nullopt;
  }
}

bool overlaps_another_chunk(shm::SegmentId own, shm::Address address, std::size_t size) {
  const auto begin = static_cast<std::uint64_t>(address);
  const shm::NoPopulate for_all_segments;
  shm::SegmentScan scan;
  while (const std::optional<shm::SegmentStatus> status = scan.next()) {
    const std::optional<Identity> other = status->id == own ? std::nullopt : peek_identity(*status);
    const auto other_begin = other ? static_cast<std::uint64_t>(other->address) : 0;
    if (other && begin < other_begin + status->size && other_begin < begin + size) return true;
  }
  return false;
}

// An address is written into the header before the others are read, so of two racing creators at least one backs off.
std::byte* map_at_fresh_address(shm::SegmentId id, Identity identity, bool is_derived, Fault& fault) {
  // A few large ceilings would fill the near range, and make chunks whose creators cannot see each other overlap.
  const bool prefers_far = is_derived && !kNearRange.holds(8 * identity.size);
  int error = EEXIST;
  for (const AddressRange& range : {prefers_far ? kFarRange : kNearRange, prefers_far ? kNearRange : kFarRange}) {
    for (int attempt = 0; attempt < kTriesPerRange && range.holds(identity.size); ++attempt) {
      identity.address = range.pick(identity.size, static_cast<std::uint64_t>(id));
      const std::span<std::byte> reserved = shm::reserve_at(identity.address, identity.size);
      if (!reserved.empty() && shm::attach_segment(id, reserved)) {
        reinterpret_cast<Header*>(reserved.data())->identity = identity;
        if (!overlaps_another_chunk(id, identity.address, identity.size)) return reserved.data();
      } else {
        error = errno;
      }
      shm::unmap(reserved);
    }
  }
  if (error == EEXIST) {
    fault.set(SPACES_ERR_ADDRESS_TAKEN) << "found no free address range for a chunk of " << ByteCount{identity.size};
  } else {
    report_unmappable({identity.name_text(), identity.key}, identity.size, error, fault);
  }
  return nullptr;
}

// Maps a restored chunk anywhere. Only its clients need its own address to be free.
std::byte* map_with_given_address(shm::SegmentId id, const Identity& identity, Fault& fault) {
  const std::span<std::byte> reserved = shm::reserve_aligned(identity.size, kRegionAlignment);
  if (!reserved.empty() && shm::attach_segment(id, reserved)) {
    reinterpret_cast<Header*>(reserved.data())->identity = identity;
    return reserved.data();
  }
  report_unmappable({identity.name_text(), identity.key}, identity.size, errno, fault);
  shm::unmap(reserved);
  return nullptr;
}

}  // namespace

std::size_t size_for_ceiling(std::size_t ceiling, shm::PageKind pages) {
  if (ceiling > kMaxRegionSize) return ceiling;  // which valid_size_and_mode refuses
  const std::size_t factor = pages == shm::PageKind::kHuge ? 1 : kSizePerCeiling;
  return shared_size(std::min(align_up(factor * ceiling, kMiB), kMaxRegionSize), pages);
}

void derive_size(SharedSpec& spec) {
  if (spec.size != 0 || spec.ceiling == 0) return;
  spec.size = size_for_ceiling(spec.ceiling, spec.pages);
  spec.size_is_derived = true;
}

void explain_derived_size(const SharedSpec& spec, Fault& fault) {
  if (!spec.size_is_derived || spec.pages == shm::PageKind::kHuge) return;
  fault.message << ". The size was chosen so that the ceiling of " << ByteCount{spec.ceiling}
                << " can be raised later; to reserve less, give a size too";
}

bool valid_size_and_mode(const SharedSpec& spec, Fault& fault) {
  const mode_t mode = spec.ownership.mode;
  if (spec.size > kMaxRegionSize) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "a chunk of " << spec.size << " bytes is over the limit of "
                                       << ByteCount{kMaxRegionSize};
  } else if ((mode & ~mode_t{ACCESSPERMS}) != 0 || (mode & kDefaultMode) != kDefaultMode) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "mode " << Mode{mode}
                                       << " is not one such as 0600 or 0660, in which the owner "
                                       << "may read and write";
  } else {
    return true;
  }
  return false;
}

bool is_large_enough(const SharedSpec& spec, const ChunkLabel& label, std::size_t size, Fault& fault) {
  const std::size_t wanted = spec.size_is_derived ? spec.ceiling : spec.size;
  if (!spec.must_be_as_large || size >= wanted) return true;
  describe_smaller_chunk(fault.set(SPACES_ERR_INCOMPATIBLE), label, size, wanted);
  return false;
}

void describe_smaller_chunk(Text& text, const ChunkLabel& label, std::size_t size, std::size_t wanted) {
  text << label << " exists with a size of " << ByteCount{size} << ", which is less than the " << ByteCount{wanted}
       << " asked for; a chunk keeps its size until it is removed";
}

std::size_t shared_size(std::size_t size, shm::PageKind pages) {
  size = std::max(size, kSmallestSharedChunk);
  return pages == shm::PageKind::kHuge ? align_up(size, kRegionAlignment) : size;
}

std::optional<Mapping> begin_creating(const SharedSpec& spec, Fault& fault) {
  if (!valid_spec(spec, fault)) return std::nullopt;
  const std::size_t size = shared_size(spec.size, spec.pages);
  const std::optional<Geometry> geometry = Geometry::for_size(size);
  const std::optional<shm::SegmentId> id = claim_key(spec, size, fault);
  if (!id || !geometry) return std::nullopt;

  Identity identity =
      new_identity(*geometry, spec.label, {spec.flags.bits | SPACES_CHUNK_SHARED | SPACES_CHUNK_SERIALIZE});
  identity.traits = spec.pages == shm::PageKind::kHuge ? std::uint32_t{Identity::kHugePages} : 0;
  identity.address = spec.address;
  std::byte* const base = spec.address == shm::Address{}
                              ? map_at_fresh_address(*id, identity, spec.size_is_derived, fault)
                              : map_with_given_address(*id, identity, fault);
  if (base == nullptr) {
    explain_derived_size(spec, fault);
    shm::remove_segment(*id);
    return std::nullopt;
  }
  const Mapping mapping{Tables(base, *geometry), Backing(*id, spec.label.key)};
  initialize_header(mapping.tables, spec.ceiling);
  return mapping;
}

bool finish_creating(const Mapping& mapping, const SharedSpec& spec, Fault& fault) {
  const shm::SegmentId id = mapping.backing.segment();
  mapping.markers().change_ownership(spec.ownership);
  if (spec.flags.has(SPACES_CHUNK_VIRTUAL_LOCK) && !shm::lock_segment(id, true)) {
    fault.set(SPACES_ERR_LIMIT) << "cannot lock " << spec.label << " in memory: " << SystemError{errno}
                                << "; raise RLIMIT_MEMLOCK (ulimit -l) to its size";
    explain_derived_size(spec, fault);
  } else if (!shm::finish_segment(id, spec.ownership)) {
    fault.set(SPACES_ERR_SYSTEM) << "cannot give " << spec.label << " its owner and mode: " << SystemError{errno};
  } else {
    return true;
  }
  remove_chunk(mapping);
  return false;
}

bool remove_chunk(const Mapping& mapping) {
  if (!shm::remove_segment(mapping.backing.segment())) return false;
  mapping.markers().remove();
  return true;
}

}  // namespace spaces::region
