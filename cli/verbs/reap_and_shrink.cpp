#include <fmt/core.h>

#include "cli/command/admin_process.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"

// The base of `reap` and `shrink`. Each makes one call on an AdminHandle, and reports the number that it returns.
namespace spaces::cli {
namespace {

class MaintenanceVerb : public Verb {
 public:
  void declare(Arguments& arguments) final {
    arguments.chunk(chunk_);
    arguments.timeout(timeout_);
    arguments.json(json_);
  }

 protected:
  template <typename Sentence>
  Status perform(std::size_t (region::AdminHandle::*work)() const, const char* field, Sentence sentence) const {
    const WritableChunk found = WritableChunk::find(chunk_);
    require_valid(found);
    const std::size_t amount = run_as_admin(found, timeout_, std::mem_fn(work));
    const inspect::ChunkView view = found.view();
    const inspect::ChunkSummary chunk = summarize(view, std::nullopt);
    if (json_) {
      Json json = identity_json(chunk);
      json[field] = amount;
      json["footprint"] = chunk.footprint;
      print_json(json);
    } else {
      print(fmt::format("{}; the footprint of {} is {}\n", sentence(amount), inspect::quote(chunk.title()),
                        format_size(chunk.footprint)));
    }
    explain(view, chunk);
    return Status::kDone;
  }

 private:
  // Tells the user why the work did less than they may expect.
  virtual void explain(const inspect::ChunkView& /*view*/, const inspect::ChunkSummary& /*chunk*/) const {}

  std::string chunk_;
  std::chrono::milliseconds timeout_{};
  bool json_ = false;
};

class Reap final : public MaintenanceVerb {
 public:
  Status run() override {
    return perform(&region::AdminHandle::reap, "freed_blocks",
                   [](std::size_t blocks) { return "freed " + counted(blocks, "leased block"); });
  }
};

class Shrink final : public MaintenanceVerb {
 public:
  Status run() override {
    return perform(&region::AdminHandle::shrink, "released_bytes",
                   [](std::size_t bytes) { return "gave back " + format_size(bytes); });
  }

 private:
  void explain(const inspect::ChunkView& view, const inspect::ChunkSummary& chunk) const override {
    if (chunk.idle_bytes == 0 || view.tables().header().floor.load() == 0) return;
    warn(
        fmt::format("{} of free pages stay under the chunk's floor, which prefault in spacesd's config or a client set",
                    format_size(chunk.idle_bytes)));
  }
};

const Registration<Reap> reap_verb({
    .name = "reap",
    .group = VerbInfo::Group::kWrites,
    .summary = "free the leased blocks of dead clients",
    .details = "Frees the blocks that dead clients had leased, and repairs the chunk if one died inside the allocator. "
               "Their other blocks stay, as data left for others. A stopped client is not dead.",
    .examples = {{"walk orders --dead --leased --summary", "see what would go"}, {"reap orders", "free it"}},
});

const Registration<Shrink> shrink_verb({
    .name = "shrink",
    .group = VerbInfo::Group::kWrites,
    .summary = "give a chunk's free pages back to the kernel",
    .details = "Retires empty slabs and gives free pages back to the kernel, while clients go on. Blocks never move, "
               "so a slab with one live block stays. So do huge pages, and those under a floor, such as spacesd sets "
               "to prefault.",
    .examples = {{"shrink orders", "after a burst"}},
});

}  // namespace
}  // namespace spaces::cli
