#include "region/attach/chunk_file.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cerrno>
#include <tuple>
#include <utility>

#include "region/attach/addresses.hpp"
#include "region/attach/attach.hpp"
#include "region/clients/clients.hpp"
#include "region/pages/extension.hpp"

namespace spaces::region {
namespace {

// Growing a file past the limit would raise SIGXFSZ.
bool is_within_file_size_limit(const char* path, std::size_t size, Fault& fault) {
  rlimit limit{};
  if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || size <= limit.rlim_cur) return true;
  fault.set(SPACES_ERR_LIMIT) << "cannot create the file " << Quoted{path} << " of " << ByteCount{size}
                              << ": RLIMIT_FSIZE (ulimit -f) is " << ByteCount{limit.rlim_cur};
  return false;
}

std::span<std::byte> reserve_fresh_address(std::size_t size, std::uint64_t salt) {
  // A file outlives many segments, so it prefers the range that new segments do not.
  for (const AddressRange& range : {kFarRange, kNearRange}) {
    for (int attempt = 0; attempt < kTriesPerRange && range.holds(size); ++attempt) {
      const std::span<std::byte> reserved = shm::reserve_at(range.pick(size, salt), size);
      if (!reserved.empty()) return reserved;
    }
  }
  return {};
}

// Returns the tables before the state rows. They always have disk space, because a wild free may read any of them.
Extent fixed_metadata(const Geometry& geometry) { return {0, geometry.rows.front().extent.offset}; }

// A copy of the file may have holes wherever it held zeros.
bool reserve_disk_for_footprint(const Mapping& mapping) {
  const Tables& tables = mapping.tables;
  const Geometry& geometry = tables.geometry();
  const auto reserve_runs = [&](Bitmap bits, std::size_t end, std::size_t offset, unsigned shift) {
    for (std::size_t from = 0, to = 0; (from = bits.find_set(to, end)) < end;) {
      to = bits.find_clear(from, end);
      if (!mapping.backing.reserve_disk(tables, {offset + (from << shift), (to - from) << shift})) return false;
    }
    return true;
  };
  return mapping.backing.reserve_disk(tables, fixed_metadata(geometry)) &&
         reserve_runs(tables.resident_granules(), geometry.pages.extent.offset >> geometry.granule_shift, 0,
                      geometry.granule_shift) &&
         reserve_runs(tables.resident_pages(), geometry.page_count.value, geometry.pages.extent.offset,
                      geometry.page_shift);
}

}  // namespace

void report_file_failure(const char* path, const char* verb, int error, Fault& fault) {
  const auto code = [&] {
    if (error == ENOENT || error == ENOTDIR) return SPACES_ERR_NOT_FOUND;
    if (error == EACCES || error == EPERM || error == EROFS) return SPACES_ERR_PERMISSION;
    if (error == ENOSPC || error == EDQUOT || error == EFBIG || error == ENOMEM) return SPACES_ERR_OUT_OF_MEMORY;
    return error == EISDIR || error == ENAMETOOLONG ? SPACES_ERR_BAD_ARGUMENT : SPACES_ERR_SYSTEM;
  };
  fault.set(code()) << "cannot " << verb << " the file " << Quoted{path} << ": " << SystemError{error};
  if (error == EMFILE) fault.message << "; see RLIMIT_NOFILE (ulimit -n)";
}

std::optional<ChunkFile> ChunkFile::try_open(const char* path, const SharedSpec& spec, Fault& fault) {
  if (spec.size != 0 && !valid_size_and_mode(spec, fault)) return std::nullopt;
  const int flags = O_RDWR | O_NOCTTY | O_NONBLOCK | (spec.size != 0 ? O_CREAT : 0);
  ChunkFile file(path, shm::open_file(path, flags, spec.ownership.mode));
  const bool is_locked = file.file_ != shm::File::kNone && shm::try_lock_file(file.file_, shm::FileLock::kOpening);
  if (!is_locked && errno == EAGAIN) {
    fault.set(SPACES_ERR_BUSY) << "another process is opening the file " << Quoted{path};
    return std::nullopt;
  }
  if (!is_locked || fstat(static_cast<int>(file.file_), &file.status_) != 0) {
    report_file_failure(path, "open", errno, fault);
    return std::nullopt;
  }
  if (S_ISREG(file.status_.st_mode)) return file;
  fault.set(SPACES_ERR_BAD_ARGUMENT) << Quoted{path} << " is not a regular file";
  return std::nullopt;
}

ChunkFile::ChunkFile(ChunkFile&& other) noexcept
    : path_(other.path_), file_(std::exchange(other.file_, shm::File::kNone)), status_(other.status_) {}

ChunkFile::~ChunkFile() {
  if (file_ == shm::File::kNone) return;
  // These locks go first. Otherwise the next process to open the file would take this failed opener for a user.
  if (!is_mapped_) shm::unlock_file(file_, shm::FileLock::kKnowsFormat2);
  if (!is_mapped_) shm::unlock_file(file_, shm::FileLock::kInUse);
  shm::unlock_file(file_, shm::FileLock::kOpening);
  if (!is_mapped_) shm::close_file(file_);
}

std::optional<Mapping> ChunkFile::map(const SharedSpec& spec, Fault& fault) {
  const shm::NoCancellation uncancelled;
  Identity identity{};
  if (!shm::try_lock_file(file_, shm::FileLock::kInUse) || !shm::try_lock_file(file_, shm::FileLock::kKnowsFormat2) ||
      pread(static_cast<int>(file_), &identity, sizeof identity, 0) < 0) {
    report_file_failure(path_, "read", errno, fault);
    return std::nullopt;
  }
  const bool is_blank = status_.st_size == 0 || identity.magic == kUnfinished;
  if (is_blank && spec.size == 0) {
    fault.set(SPACES_ERR_NOT_FOUND) << "the file " << Quoted{path_}
                                    << " holds no chunk: it is empty, or its creator died; "
                                    << "open it with a size to create one";
    return std::nullopt;
  }
  if (!is_blank && spec.must_be_new) {
    fault.set(SPACES_ERR_EXISTS) << "the file " << Quoted{path_} << " exists; open it, or delete it first";
    return std::nullopt;
  }
  if (identity.magic == kMagic && !is_large_enough(spec, label(), identity.size, fault)) return std::nullopt;
  std::optional<Mapping> mapping = is_blank ? make(spec, fault) : map_existing(identity, spec.flags, fault);
  is_mapped_ = mapping.has_value();
  if (mapping) mapping->backing.remember_path(path_);
  // An empty file holds no chunk, and takes no room. Removing it could take it from another process that has it open.
  if (is_blank && !is_mapped_) std::ignore = ftruncate(static_cast<int>(file_), 0);
  return mapping;
}

std::optional<Mapping> ChunkFile::map_at(std::span<std::byte> reserved, const Geometry& geometry, Fault& fault) const {
  if (!reserved.empty() && shm::map_file(file_, reserved)) {
    return Mapping{Tables(reserved.data(), geometry), Backing(shm::KeptFile(file_, id()))};
  }
  report_unmappable(label(), geometry.size, errno, fault);
  shm::unmap(reserved);
  return std::nullopt;
}

std::optional<Mapping> ChunkFile::make(const SharedSpec& spec, Fault& fault) {
  const int descriptor = static_cast<int>(file_);
  const std::size_t size = shared_size(spec.size, shm::PageKind::kNormal);
  const std::optional<Geometry> geometry = Geometry::for_size(size);
  if (!is_within_file_size_limit(path_, size, fault)) {
    explain_derived_size(spec, fault);
    return std::nullopt;
  }
  if (!geometry || ftruncate(descriptor, 0) != 0 || pwrite(descriptor, kUnfinished.data(), kUnfinished.size(), 0) < 0 ||
      ftruncate(descriptor, static_cast<off_t>(size)) != 0) {
    report_file_failure(path_, "write", errno, fault);
    return std::nullopt;
  }
  std::optional<Mapping> mapping = map_at(reserve_fresh_address(size, status_.st_ino), *geometry, fault);
  if (!mapping) {
    explain_derived_size(spec, fault);
    return std::nullopt;
  }
  const Tables& tables = mapping->tables;
  if (!mapping->backing.reserve_disk(tables, fixed_metadata(*geometry))) {
    report_file_failure(path_, "write", errno, fault);
    shm::unmap(tables.bytes());
    return std::nullopt;
  }

  const char* const slash = std::strrchr(path_, '/');
  const unsigned always = SPACES_CHUNK_SHARED | SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_PERSIST;
  Identity identity = new_identity(*geometry, {slash != nullptr ? slash + 1 : path_}, {spec.flags.bits | always});
  identity.magic = kUnfinished;
  identity.address = shm::address_of(tables.bytes().data());
  tables.header().identity = identity;
  initialize_header(tables, spec.ceiling);
  // As with a segment, the umask does not apply to the mode. On another user's file this fails, which is harmless.
  if (status_.st_size == 0 && spec.ownership.mode != kDefaultMode) fchmod(descriptor, spec.ownership.mode);
  reinterpret_cast<Cell<std::uint64_t>&>(tables.header().identity.magic).store(std::bit_cast<std::uint64_t>(kMagic));
  return mapping;
}

std::optional<Mapping> ChunkFile::map_existing(const Identity& identity, ChunkFlags flags, Fault& fault) {
  const std::optional<Geometry> geometry =
      verify_identity(identity, static_cast<std::size_t>(status_.st_size), label(), fault);
  if (!geometry) return std::nullopt;
  const std::span<std::byte> reserved = reserve_range(identity, where_allowed(identity, flags), label(), fault);
  std::optional<Mapping> mapping = reserved.empty() ? std::nullopt : map_at(reserved, *geometry, fault);
  if (!mapping) return std::nullopt;
  if (shm::is_in_use_by_another(file_) || take_over(*mapping, fault)) return mapping;
  shm::unmap(reserved);
  return std::nullopt;
}

bool ChunkFile::take_over(const Mapping& mapping, Fault& fault) const {
  if (!reserve_disk_for_footprint(mapping)) {
    report_file_failure(path_, "write", errno, fault);
    return false;
  }
  if (find_broken_link(mapping.tables) != nullptr) {
    fault.set(SPACES_ERR_CORRUPT) << label() << " is corrupt: a link to one of the library's tables was overwritten";
    return false;
  }
  end_all_clients(mapping);
  return true;
}

}  // namespace spaces::region
