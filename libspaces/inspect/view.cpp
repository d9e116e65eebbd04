#include "inspect/view.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <cerrno>

#include "inspect/error.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::inspect {
namespace {

[[noreturn]] void fail_to_read(std::string_view what, int error) {
  SpacesErrorCode code = SPACES_ERR_SYSTEM;
  if (error == ENOENT) code = SPACES_ERR_NOT_FOUND;
  if (error == EACCES) code = SPACES_ERR_PERMISSION;
  if (error == ENOMEM) code = SPACES_ERR_OUT_OF_MEMORY;
  throw Error(code, fmt::format("cannot read {}: {}", what, cause_of(error)));
}

// Only a regular file is accepted, because opening a FIFO or a device could block for ever.
void require_regular_file(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) fail_to_read(quote(path), errno);
  if (!S_ISREG(status.st_mode)) {
    throw Error(SPACES_ERR_INCOMPATIBLE, fmt::format("{} is not a regular file, so it holds no chunk", quote(path)));
  }
  if (static_cast<std::size_t>(status.st_size) < sizeof(region::Header)) {
    throw Error(SPACES_ERR_INCOMPATIBLE,
                fmt::format("{} is not a Spaces chunk or dump: it has only {} bytes", quote(path), status.st_size));
  }
}

region::Geometry verify_image(const region::Identity& identity, std::size_t size, const std::string& path) {
  if (identity.magic != region::kMagic) {
    throw Error(SPACES_ERR_INCOMPATIBLE, fmt::format("{} is not a Spaces chunk or dump", quote(path)));
  }
  base::Fault fault;
  const std::optional<region::Geometry> geometry =
      region::verify_identity(identity, size, {identity.name_text(), identity.key}, fault);
  if (geometry) return *geometry;
  const bool is_short = fault.code == SPACES_ERR_CORRUPT && size < identity.size;
  throw Error(fault.code,
              fmt::format("{}: {}{}", quote(path), fault.message.view(), is_short ? "; was the file truncated?" : ""));
}

// Whether the bitmap of resident metadata claims no more than the header's counter and the kernel do, within a
// tolerance.
bool resident_bitmap_is_plausible(const ChunkView& view) {
  constexpr std::size_t kTolerance = base::kMiB;
  // This allows for memory that is counted but not yet touched, or that a process gave back and was stopped before it
  // could record that.
  constexpr std::size_t kUntouched = 256 * base::kMiB;
  const region::Tables& tables = view.tables();
  const unsigned shift = tables.geometry().granule_shift;
  const std::size_t granules = tables.geometry().pages.extent.offset >> shift;
  const std::size_t before = tables.header().resident_granules.load();
  const std::size_t marked = tables.resident_granules().count(0, granules) << shift;
  const std::size_t counted = std::max(before, tables.header().resident_granules.load());
  if (marked <= kTolerance) return true;
  if (counted > granules || marked > (counted << shift) + kTolerance) return false;
  return marked <= kUntouched || marked - kUntouched <= view.resident().value_or(marked);
}

shm::FileId id_of(int file) {
  struct stat status {};
  return fstat(file, &status) == 0 ? shm::FileId{status.st_dev, status.st_ino} : shm::FileId{};
}

}  // namespace

ChunkView ChunkView::of_segment(const region::FoundChunk& chunk) {
  std::optional<region::ReadOnlyMapping> mapping = region::ReadOnlyMapping::of_segment(chunk.status.id);
  if (mapping && mapping->bytes().size() == chunk.geometry.size) {
    ChunkView view(std::move(*mapping), chunk.identity, chunk.geometry);
    view.segment_ = chunk.status.id;
    return view;
  }
  if (const int error = errno; !mapping && shm::segment_status(chunk.status.id)) {
    fail_to_read((base::Text() << "" << chunk.label()).view(), error);
  }
  base::Fault fault;
  fault.set(SPACES_ERR_NOT_FOUND) << chunk.label() << " has just been removed";
  throw Error(fault);
}

ChunkView ChunkView::of_file(const std::string& path) {
  require_regular_file(path);
  std::optional<region::ReadOnlyMapping> mapping = region::ReadOnlyMapping::of_file(path.c_str());
  if (const int error = errno; !mapping) fail_to_read(quote(path), error);
  const region::Identity identity = *reinterpret_cast<const region::Identity*>(mapping->bytes().data());
  const region::Geometry geometry = verify_image(identity, mapping->bytes().size(), path);
  ChunkView view(std::move(*mapping), identity, geometry);
  view.path_ = path;
  return view;
}

bool ChunkView::is_dump() const { return !segment_ && (identity_.flags & SPACES_CHUNK_FILE_MAPPING) == 0; }

// It has its own copy of what the observer refers to, since a view may be moved.
struct ChunkView::Observation {
  explicit Observation(const ChunkView& view)
      : tables(view.tables_),
        path(view.path_),
        backing(view.segment_ ? region::Backing(*view.segment_)
                              : region::Backing(shm::KeptFile(path.c_str(), id_of(view.file())))),
        observer(tables, backing) {}

  region::Tables tables;
  std::string path;
  region::Backing backing;
  region::Observer observer;
};

const region::Observer& ChunkView::observer() const {
  if (!observation_) observation_ = std::make_shared<const Observation>(*this);
  return observation_->observer;
}

std::string ChunkView::label() const {
  if (!segment_) return fmt::format("{} {}", is_dump() ? "dump" : "chunk", quote(path_));
  return "chunk " + (identity_.name_text().empty() ? format_key(identity_.key) : quote(identity_.name_text()));
}

const region::Tables& ChunkView::walkable_tables() const {
  constexpr int kTries = 3;  // a busy chunk may shrink and grow during one try
  for (int attempt = 0; attempt < kTries; ++attempt) {
    if (resident_bitmap_is_plausible(*this)) return tables_;
  }
  throw Error(SPACES_ERR_CORRUPT, label() + " is corrupt: its bitmap of resident metadata claims more than exists");
}

std::optional<std::size_t> ChunkView::resident() const {
  if (segment_) return shm::resident_bytes(*segment_);
  struct stat status {};
  if (fstat(file(), &status) != 0) return std::nullopt;
  return static_cast<std::size_t>(status.st_blocks) * S_BLKSIZE;
}

}  // namespace spaces::inspect
