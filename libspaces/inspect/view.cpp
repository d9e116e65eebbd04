#include "inspect/view.hpp"

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <boost/interprocess/file_mapping.hpp>
#include <boost/interprocess/mapped_region.hpp>
#include <boost/interprocess/xsi_shared_memory.hpp>
#include <cerrno>

#include "inspect/error.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::inspect {
namespace {

namespace ipc = boost::interprocess;

[[noreturn]] void fail_to_read(std::string_view what, int error) {
  SpacesErrorCode code = SPACES_ERR_SYSTEM;
  if (error == ENOENT) code = SPACES_ERR_NOT_FOUND;
  if (error == EACCES) code = SPACES_ERR_PERMISSION;
  if (error == ENOMEM) code = SPACES_ERR_OUT_OF_MEMORY;
  throw Error(code, fmt::format("cannot read {}: {}", what, cause_of(error)));
}

// Opening a FIFO or a device could wait for ever.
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

// Whether the bitmap of resident metadata claims no more, give or take, than the header's counter and the kernel do.
bool resident_bitmap_is_plausible(const ChunkView& view) {
  constexpr std::size_t kTolerance = base::kMiB;
  // What is charged and not yet touched, or was given back by a process that stopped before it could say so.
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

}  // namespace

ChunkView::ChunkView(Mapped mapped, const region::Identity& identity, const region::Geometry& geometry)
    : mapped_(std::move(mapped)),
      identity_(identity),
      tables_(static_cast<std::byte*>(mapped_->get_address()), geometry) {
  // A core dump would read every hole.
  madvise(mapped_->get_address(), mapped_->get_size(), MADV_DONTDUMP);
}

ChunkView::ChunkView(ChunkView&& other) noexcept = default;
ChunkView& ChunkView::operator=(ChunkView&& other) noexcept = default;
ChunkView::~ChunkView() = default;

ChunkView ChunkView::of_segment(const region::FoundChunk& chunk) {
  try {
    const ipc::xsi_shared_memory segment(ipc::open_only, static_cast<int>(chunk.status.id));
    ChunkView view(std::make_unique<ipc::mapped_region>(segment, ipc::read_only), chunk.identity, chunk.geometry);
    view.segment_ = chunk.status.id;
    if (view.mapped_->get_size() == chunk.geometry.size) return view;
  } catch (const ipc::interprocess_exception& error) {
    if (shm::segment_status(chunk.status.id)) {
      fail_to_read((base::Text() << "" << chunk.label()).view(), error.get_native_error());
    }
  }
  base::Fault fault;
  fault.set(SPACES_ERR_NOT_FOUND) << chunk.label() << " has just been removed";
  throw Error(fault);
}

ChunkView ChunkView::of_file(const std::string& path) {
  require_regular_file(path);
  std::unique_ptr<ipc::file_mapping> file;
  Mapped mapped;
  try {
    file = std::make_unique<ipc::file_mapping>(path.c_str(), ipc::read_only);
    mapped = std::make_unique<ipc::mapped_region>(*file, ipc::read_only);
  } catch (const ipc::interprocess_exception& error) {
    fail_to_read(quote(path), error.get_native_error());
  }
  const region::Identity identity = *static_cast<const region::Identity*>(mapped->get_address());
  const region::Geometry geometry = verify_image(identity, mapped->get_size(), path);
  ChunkView view(std::move(mapped), identity, geometry);
  view.path_ = path;
  view.file_ = std::move(file);
  return view;
}

int ChunkView::file() const { return file_ ? file_->get_mapping_handle().handle : -1; }

bool ChunkView::is_dump() const { return !segment_ && (identity_.flags & SPACES_CHUNK_FILE_MAPPING) == 0; }

region::NamespaceMatch ChunkView::namespace_match() const {
  if (!namespace_match_) namespace_match_ = region::match_namespace(tables_, segment_);
  return *namespace_match_;
}

std::string ChunkView::label() const {
  if (!segment_) return fmt::format("{} {}", is_dump() ? "dump" : "chunk", quote(path_));
  return "chunk " + (identity_.name_text().empty() ? format_key(identity_.key) : quote(identity_.name_text()));
}

const region::Tables& ChunkView::walkable_tables() const {
  constexpr int kTries = 3;  // a busy chunk may shrink and grow under one
  for (int attempt = 0; attempt < kTries; ++attempt) {
    if (resident_bitmap_is_plausible(*this)) return tables_;
  }
  throw Error(SPACES_ERR_CORRUPT, label() + " is corrupt: its bitmap of resident metadata claims more than exists");
}

void ChunkView::unmap_pages() const { madvise(mapped_->get_address(), mapped_->get_size(), MADV_DONTNEED); }

std::optional<std::size_t> ChunkView::resident() const {
  if (segment_) return shm::resident_bytes(*segment_);
  struct stat status {};
  if (fstat(file(), &status) != 0) return std::nullopt;
  return static_cast<std::size_t>(status.st_blocks) * S_BLKSIZE;
}

}  // namespace spaces::inspect
