#include <fmt/core.h>
#include <sys/mman.h>

#include <filesystem>

#include "cli/command/chunk_copy.hpp"
#include "cli/command/new_file.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/problems.hpp"

namespace spaces::cli {
namespace {

// An empty region in private memory. It has tables, but no pages.
class ScratchTables {
 public:
  explicit ScratchTables(const region::Geometry& geometry)
      : memory_(reserve(geometry.pages.extent.offset)),
        mapping_{region::Tables(memory_.data(), geometry), region::Backing(shm::SegmentId{})} {
    region::initialize_header(mapping_.tables, 0);
  }
  ScratchTables(const ScratchTables&) = delete;
  ScratchTables& operator=(const ScratchTables&) = delete;
  ~ScratchTables() { shm::unmap(memory_); }

  [[nodiscard]] const region::Mapping& mapping() const { return mapping_; }

  void write_to(const NewFile& file) const {
    const region::Tables& tables = mapping_.tables;
    const region::Geometry& geometry = tables.geometry();
    const region::Bitmap resident = tables.resident_granules();
    const std::size_t end = memory_.size() >> geometry.granule_shift;
    file.write(0, memory_.first(geometry.always_resident));
    for (std::size_t granule = 0; (granule = resident.find_set(granule, end)) < end; ++granule) {
      const std::size_t offset = granule << geometry.granule_shift;
      file.write(offset, memory_.subspan(offset, geometry.granule_size()));
    }
  }

 private:
  static std::span<std::byte> reserve(std::size_t size) {
    auto* const start = static_cast<std::byte*>(
        mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
    if (start == MAP_FAILED) inspect::fail_with_errno("cannot reserve memory for the dump's tables");
    return {start, size};
  }

  std::span<std::byte> memory_;
  region::Mapping mapping_;
};

class Dump final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.operand("FILE", path_, "the file to make");
    arguments.flag("--force", force_, "replace FILE if it exists");
    arguments.json(json_);
  }

  Status run() override {
    if (path_ == "-") throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "a dump is a sparse file, and cannot go to a pipe");
    const inspect::ChunkView view = inspect::open_chunk(chunk_);
    if (std::error_code missing; std::filesystem::equivalent(view.path(), path_, missing)) {
      throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "a chunk cannot be dumped over itself");
    }
    const inspect::ChunkSummary before = summarize(view, std::nullopt);
    const std::uint32_t arrivals = view.tables().header().writers.load().arrivals;
    const bool is_valid = find_problems(view, 1).empty();
    const std::size_t on_disk = write_dump(view, before, is_valid);
    const bool was_busy = before.state == inspect::ChunkState::kActive ||
                          summarize(view, std::nullopt).state == inspect::ChunkState::kActive ||
                          view.tables().header().writers.load().arrivals != arrivals;

    if (json_) {
      Json json = identity_json(before);
      json["file"] = text_json(path_);
      json["size"] = before.size;
      json["stored_bytes"] = on_disk;
      json["busy"] = was_busy;
      json["ok"] = is_valid;
      print_json(json);
    } else {
      print(fmt::format("dumped {} to {}: {} on disk\n", view.label(), inspect::quote(path_), format_size(on_disk)));
      if (was_busy) warn("clients were attached, so the dump is not of one instant");
    }
    warn_of_locks(view);
    if (is_valid) return Status::kDone;
    warn("the chunk is corrupt, and was copied as it is; see `spacesctl check`");
    return Status::kFailed;
  }

 private:
  // Writes the dump, and returns the bytes that it takes on disk.
  [[nodiscard]] std::size_t write_dump(const inspect::ChunkView& view, const inspect::ChunkSummary& chunk,
                                       bool is_valid) const {
    Progress progress("dumping", is_valid ? chunk.slab_bytes : chunk.size);
    NewFile file(path_, chunk.size, force_ ? NewFile::IfExists::kReplace : NewFile::IfExists::kFail);
    const auto copy = [&](region::Extent part) { file.write(part.offset, view.tables().bytes(part)); };
    if (is_valid) {
      const ScratchTables scratch(view.tables().geometry());
      copy_chunk(view, scratch.mapping(), progress, copy);
      scratch.write_to(file);
    } else {
      // A corrupt chunk is copied as it is, since rebuilding the tables would lose the evidence.
      constexpr std::size_t kStep = 16 * base::kMiB;
      for (std::size_t offset = 0; offset < chunk.size; offset += kStep) {
        progress.update(offset);
        for_each_stored(view, {offset, std::min(kStep, chunk.size - offset)}, copy);
      }
    }
    // The identity is written last, so that a partial file that a kill leaves behind is never taken for a dump.
    region::Identity identity = view.identity();
    identity.flags &= ~SPACES_CHUNK_FILE_MAPPING;
    file.write(0, std::as_bytes(std::span(&identity, 1)));
    file.publish();
    return file.bytes_on_disk();
  }

  std::string chunk_;
  std::string path_;
  bool force_ = false;
  bool json_ = false;
};

const Registration<Dump> dump_verb({
    .name = "dump",
    .summary = "copy a chunk to a sparse file",
    .details = "Copies a chunk to a sparse file, which every verb that looks reads like the chunk, and which restore "
               "takes. Clients go on meanwhile. The dump's tables are always sound, and a block that is live and "
               "unchanged throughout is in it exactly. But it is not a snapshot: blocks are copied at different "
               "moments, so what clients change meanwhile may be torn, or point to a block that the dump lacks. For an "
               "exact copy, pause the writers first.",
    .examples = {{"dump orders orders.dump", "copy it"}, {"stats ./orders.dump", "look at the copy; a path needs a /"}},
});

}  // namespace
}  // namespace spaces::cli
