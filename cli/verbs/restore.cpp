#include <fmt/core.h>

#include <cstring>

#include "cli/command/chunk_copy.hpp"
#include "cli/command/new_chunk.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/problems.hpp"
#include "region/chunk/admin_handle.hpp"
#include "region/chunk/chunk_copier.hpp"

namespace spaces::cli {
namespace {

class Restore final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.operand("FILE", path_, "a dump");
    arguments.operand("NAME", chunk_.name, "a name other than the one in the dump").required(false);
    chunk_.declare_options(arguments);
    arguments.flag("--salvage", salvage_, "from a corrupt dump, keep what still makes sense");
    arguments.json(json_);
  }

  Status run() override {
    const auto [segment, freed] = restore_file();

    const inspect::ChunkView view = inspect::open_chunk(segment);
    const inspect::ChunkReport report = report_on(view, inspect::Depth::kBlockStats);
    if (json_) {
      Json json = chunk_json(report);
      json["freed_blocks"] = freed;
      print_json(json);
    } else {
      print(fmt::format("restored {} at {}: {} in {}{}\n", view.label(), address_text(report.summary.address),
                        format_size(report.block_stats->live.bytes), counted(report.block_stats->live.blocks, "block"),
                        freed != 0 ? fmt::format(", after freeing {}", counted(freed, "leased block")) : ""));
    }
    warn_of_overlaps(report.summary);
    return Status::kDone;
  }

 private:
  struct Restored {
    shm::SegmentId segment;
    std::size_t freed_blocks;
  };

  // The dump is unmapped on return, so that what follows needs no more address space than the restore did.
  Restored restore_file() {
    const inspect::ChunkView dump = inspect::ChunkView::of_file(path_);
    require_restorable(dump);
    return restore(dump, spec_for(dump.identity()));
  }

  void require_restorable(const inspect::ChunkView& dump) const {
    if (dump.identity().size < region::kSmallestSharedChunk) {
      throw inspect::Error(SPACES_ERR_UNSUPPORTED,
                           fmt::format("{} is smaller than a shared chunk can be, which is {}", dump.label(),
                                       format_size(region::kSmallestSharedChunk)));
    }
    if (salvage_) return;
    for (const inspect::Problem& problem : find_problems(dump, 1)) {
      throw inspect::Error(
          SPACES_ERR_CORRUPT,
          fmt::format("{} is corrupt: {}\n  --salvage keeps what still makes sense", dump.label(), problem.what));
    }
  }

  region::SharedSpec spec_for(const region::Identity& identity) {
    if (chunk_.name.empty() || chunk_.name == identity.name_text()) {
      chunk_.name = identity.name_text();
      if (!chunk_.key && identity.key != shm::Key::kPrivate) chunk_.key = identity.key;
    }
    if (chunk_.name.empty() && !chunk_.key) {
      throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "the dump has neither name nor key: give a NAME");
    }
    region::SharedSpec spec = chunk_.prepare(identity.size);
    spec.flags.bits |= identity.flags & (SPACES_CHUNK_ZERO_INIT | SPACES_CHUNK_RELOCATABLE | SPACES_CHUNK_VIRTUAL_LOCK);
    spec.address = identity.address;
    return spec;
  }

  // Nobody can attach until the chunk is complete. A kill leaves an unfinished chunk, which the next attempt replaces.
  static Restored restore(const inspect::ChunkView& dump, region::SharedSpec spec) {
    Progress progress("restoring", summarize(dump).slab_bytes);
    base::Fault fault;
    const std::optional<region::AdminHandle> admin = region::AdminHandle::create_unfinished(spec, fault);
    if (!admin) throw inspect::Error(fault);
    // The owner often lacks the right to lock memory that spacesd locked for it, and spacesd will lock the chunk again.
    // So a failure to lock must not fail the restore.
    if (spec.flags.has(SPACES_CHUNK_VIRTUAL_LOCK) && !shm::lock_segment(admin->segment(), true)) {
      warn(fmt::format("cannot lock it in memory, so it may be swapped out: {}; see ulimit -l", std::strerror(errno)));
      spec.flags.bits &= ~SPACES_CHUNK_VIRTUAL_LOCK;
    }
    try {
      copy_chunk(dump, admin->mapping(), progress, [&](region::Extent part) {
        std::memcpy(admin->tables().bytes(part).data(), dump.tables().bytes(part).data(), part.size);
      });
    } catch (...) {
      shm::remove_segment(admin->segment());
      throw;
    }
    const std::size_t freed = region::mark_all_clients_dead(admin->mapping());
    if (!region::finish_creating(admin->mapping(), spec, fault)) throw inspect::Error(fault);
    return {admin->segment(), freed};
  }

  static void warn_of_overlaps(const inspect::ChunkSummary& chunk) {
    const auto start = [](const inspect::ChunkSummary& each) { return static_cast<std::uint64_t>(each.address); };
    for (const inspect::ChunkReport& report : list_chunks(inspect::Depth::kSummary)) {
      const inspect::ChunkSummary& other = report.summary;
      if (other.segment != chunk.segment && start(other) < start(chunk) + chunk.size &&
          start(chunk) < start(other) + other.size) {
        warn(fmt::format("{} has the same address, so no process can use plain pointers into both",
                         inspect::quote(other.title())));
      }
    }
  }

  std::string path_;
  NewChunk chunk_;
  bool salvage_ = false;
  bool json_ = false;
};

const Registration<Restore> restore_verb({
    .name = "restore",
    .group = VerbInfo::Group::kWrites,
    .summary = "make a chunk from a dump",
    .details = "Makes a persistent chunk from a dump, at the same address, so that roots and plain pointers hold. It "
               "has the dump's name, key and ceiling, belongs to you unless you give --owner, and never replaces a "
               "chunk. The old clients "
               "count as dead: their leased blocks are freed, and the rest stay.",
    .examples = {{"restore orders.dump --owner spaces --group trading --mode 660", "as root, for spacesd to adopt"},
                 {"restore orders.dump orders-copy", "beside the original"}},
});

}  // namespace
}  // namespace spaces::cli
