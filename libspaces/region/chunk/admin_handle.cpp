#include "region/chunk/admin_handle.hpp"

#include <cerrno>

#include "region/attach/attach.hpp"
#include "region/attach/chunk_file.hpp"
#include "region/clients/attachments.hpp"
#include "region/clients/clients.hpp"
#include "region/pages/footprint.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/sweep.hpp"
#include "region/sync/chunk_lock.hpp"

namespace spaces::region {
namespace {

bool has_clients(const Mapping& mapping, const ChunkLabel& label, Fault& fault) {
  const pid_t client = other_client(mapping);
  if (client == 0) return false;
  fault.set(SPACES_ERR_BUSY) << "cannot remove " << label << " while clients are attached";
  if (client > 0) fault.message << ", such as process " << client;
  return true;
}

}  // namespace

std::optional<AdminHandle> AdminHandle::create(const SharedSpec& spec, Fault& fault) {
  std::optional<AdminHandle> admin = create_unfinished(spec, fault);
  if (!admin || !finish_creating(admin->mapping(), spec, fault)) return std::nullopt;
  return admin;
}

std::optional<AdminHandle> AdminHandle::create_unfinished(const SharedSpec& spec, Fault& fault) {
  // Under a key of its own, the kernel would not notice that the name is taken.
  if (!spec.label.name.empty()) {
    if (const std::optional<FoundChunk> namesake = find_chunk(spec.label.name, fault)) {
      fault.set(SPACES_ERR_EXISTS) << namesake->label() << " exists already";
      return std::nullopt;
    }
    const bool default_key_is_taken = fault.code == SPACES_ERR_EXISTS || fault.code == SPACES_ERR_INCOMPATIBLE;
    const bool could_not_look = fault.code == SPACES_ERR_OUT_OF_MEMORY || fault.code == SPACES_ERR_LIMIT;
    if (fault.code == SPACES_ERR_BAD_ARGUMENT || could_not_look ||
        (default_key_is_taken && spec.label.key == shm::key_for_name(spec.label.name))) {
      return std::nullopt;
    }
  }
  const std::optional<Mapping> mapping = begin_creating(spec, fault);
  if (!mapping) return std::nullopt;
  AdminHandle admin(*mapping);
  admin.membership_.enter_as_creator(admin.mapping_);
  admin.membership_.count_as_writer(admin.mapping_);
  return admin;
}

bool AdminHandle::enter(const ChunkLabel& label, Membership::IfForeign if_foreign, Fault& fault) const {
  if (!membership_.enter(mapping_, if_foreign, Wait::briefly(), fault)) return false;
  membership_.count_as_writer(mapping_);
  return mutexes_are_usable(mapping_, label, fault);
}

std::optional<AdminHandle> AdminHandle::attach(const FoundChunk& chunk, Fault& fault, Use use) {
  return retry_while_foreign(fault, [&](Membership::IfForeign if_foreign) -> std::optional<AdminHandle> {
    const std::optional<Mapping> mapping = map_segment(chunk, Where::kAnywhere, fault);
    if (!mapping) return std::nullopt;
    AdminHandle admin(*mapping);
    if (use == Use::kAnything && !admin.enter(chunk.label(), if_foreign, fault)) return std::nullopt;
    return admin;
  });
}

std::optional<AdminHandle> AdminHandle::attach_file(const char* path, Fault& fault, Use use) {
  SharedSpec spec;
  spec.flags = {SPACES_CHUNK_RELOCATABLE};
  for (;; shm::sleep_for(ChunkFile::kRetryEvery)) {
    std::optional<ChunkFile> file = ChunkFile::try_open(path, spec, fault);
    if (!file && fault.code == SPACES_ERR_BUSY) continue;
    if (file) fault.set(SPACES_OK);
    const std::optional<Mapping> mapping = file ? file->map(spec, fault) : std::nullopt;
    if (!mapping) return std::nullopt;
    file.reset();
    AdminHandle admin(*mapping);
    if (use == Use::kAnything && !admin.enter({path}, Membership::IfForeign::kUpgrade, fault)) return std::nullopt;
    return admin;
  }
}

AdminHandle::~AdminHandle() {
  if (!attached_) return;
  membership_.leave();
  mapping_.backing.detach(tables());
}

bool AdminHandle::change_ownership(const shm::Ownership& ownership) const {
  mapping_.markers().change_ownership(ownership);
  return shm::finish_segment(segment(), ownership);
}

std::size_t AdminHandle::reap() const {
  wait_if_locked(mapping_);
  { const PageLock repairing(mapping_); }
  const std::size_t freed = region::reap(mapping_);
  recount_unslotted_clients(PageLock(mapping_), false);
  if (freed != 0) sweep(mapping_);
  renew_markers();
  return freed;
}

std::optional<std::size_t> AdminHandle::free_blocks_of(std::span<const DepartedClient> clients, Fault& fault) const {
  wait_if_locked(mapping_);
  const std::optional<std::size_t> freed = free_departed_blocks(mapping_, clients, fault);
  sweep(mapping_);
  trim(mapping_, {{}, tables().geometry().page_count}, {});
  return freed;
}

std::size_t AdminHandle::shrink() const {
  wait_if_locked(mapping_);
  return region::shrink(mapping_);
}

std::size_t AdminHandle::prefault(std::size_t footprint) const { return region::prefault(mapping_, footprint); }

bool AdminHandle::populate_counted_pages() const {
  const Geometry& geometry = tables().geometry();
  const Bitmap counted = tables().resident_pages();
  const std::size_t end = geometry.page_count.value;
  const std::size_t step = geometry.pages_within(kBytesPerLock).value;
  for (std::size_t first = 0, last = 0; first < end; first = last) {
    const PageLock guard(mapping_);  // so that no page is given back meanwhile
    first = counted.find_set(first, end);
    last = counted.find_clear(first, std::min(end, first + step));
    const std::span pages(tables().page_start({static_cast<std::uint32_t>(first)}),
                          (last - first) * geometry.page_size());
    if (!pages.empty() && !shm::populate(pages)) return false;
  }
  return true;
}

bool AdminHandle::remove(Fault& fault) const {
  const Identity& identity = tables().header().identity;
  const ChunkLabel label{identity.name_text(), identity.key};
  // It looks first without the mutex, which a stopped client may hold, and for which the chunk might be upgraded.
  if (has_clients(mapping_, label, fault) || !enter(label, Membership::IfForeign::kUpgrade, fault)) return false;
  const PageLock guard(mapping_);
  if (has_clients(mapping_, label, fault)) return false;
  if (remove_chunk(mapping_)) return true;
  const std::optional<shm::SegmentStatus> status = shm::segment_status(segment());
  if (status) report_denied(*status, label, "remove", fault);
  return !status;
}

}  // namespace spaces::region
