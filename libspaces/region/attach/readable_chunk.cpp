#include "region/attach/readable_chunk.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "region/attach/chunk_file.hpp"
#include "shm/no_cancellation.hpp"

namespace spaces::region {
namespace {

// The size is asked for last. A creator writes the magic last, so the size of a file that has it is final.
std::optional<Geometry> read_file_identity(shm::File file, const char* path, Identity& identity, struct stat& status,
                                           Fault& fault) {
  const shm::NoCancellation uncancelled;
  const int descriptor = static_cast<int>(file);
  if (fstat(descriptor, &status) == 0 && !S_ISREG(status.st_mode)) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << Quoted{path} << " is not a regular file";
    return std::nullopt;
  }
  const ssize_t length = pread(descriptor, &identity, sizeof identity, 0);
  if (length < 0 || fstat(descriptor, &status) != 0) {
    report_file_failure(path, "read", errno, fault);
    return std::nullopt;
  }
  if (length == 0 || identity.magic == kUnfinished) {
    fault.set(SPACES_ERR_NOT_FOUND) << "the file " << Quoted{path}
                                    << " holds no chunk: it is empty, or its creator has not finished it";
    return std::nullopt;
  }
  return verify_identity(identity, static_cast<std::size_t>(status.st_size), {path}, fault);
}

}  // namespace

std::optional<ReadableChunk> ReadableChunk::find(std::string_view name, Fault& fault) {
  const std::optional<FoundChunk> chunk = find_chunk(name, fault);
  if (!chunk) return std::nullopt;
  return ReadableChunk(*chunk, Backing(chunk->status.id, chunk->status.key), shm::File::kNone, nullptr);
}

std::optional<ReadableChunk> ReadableChunk::open_file(const char* path, Fault& fault) {
  const shm::File file = shm::open_file(path, O_RDONLY | O_NOCTTY | O_NONBLOCK, 0);
  if (file == shm::File::kNone) {
    report_file_failure(path, "open", errno, fault);
    return std::nullopt;
  }
  Identity identity{};
  struct stat status {};
  if (const std::optional<Geometry> geometry = read_file_identity(file, path, identity, status, fault)) {
    const Backing backing(shm::KeptFile(nullptr, {status.st_dev, status.st_ino}));
    return ReadableChunk({{}, identity, *geometry}, backing, file, path);
  }
  shm::close_file(file);
  return std::nullopt;
}

ReadableChunk::ReadableChunk(ReadableChunk&& other) noexcept
    : ReadableChunk(other.chunk_, other.backing_, std::exchange(other.file_, shm::File::kNone), other.path_) {}

ReadableChunk::~ReadableChunk() {
  if (file_ != shm::File::kNone) shm::close_file(file_);
}

std::span<std::byte> ReadableChunk::map(Where where, Fault& fault) const {
  if (file_ == shm::File::kNone) return map_segment_range(chunk_, where, shm::Access::kReadOnly, fault);
  const std::span<std::byte> range = reserve_range(identity(), where, {path_}, fault);
  if (range.empty() || shm::map_file(file_, range, shm::Access::kReadOnly)) return range;
  report_unmappable(ChunkLabel{path_}, range.size(), errno, fault);
  shm::unmap(range);
  return {};
}

}  // namespace spaces::region
