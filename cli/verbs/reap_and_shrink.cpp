#include <fmt/core.h>

#include "cli/command/admin_process.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"

namespace spaces::cli {
namespace {

// The base of `reap` and `shrink`. Each makes one call on an AdminHandle, and reports what it did.
class MaintenanceVerb : public Verb {
 public:
  void declare(Arguments& arguments) final {
    arguments.chunk(chunk_);
    arguments.timeout(timeout_);
    arguments.json(json_);
  }

 protected:
  [[nodiscard]] WritableChunk find_valid() const {
    WritableChunk found = WritableChunk::find(chunk_);
    require_valid(found);
    return found;
  }

  std::size_t perform(const WritableChunk& found, std::size_t (region::AdminHandle::*work)() const) const {
    return run_as_admin(found, timeout_, std::mem_fn(work));
  }

  void report(const inspect::ChunkSummary& chunk, const Json& fields, const std::string& sentence) const {
    if (json_) {
      Json json = identity_json(chunk);
      json.update(fields);
      json["footprint"] = chunk.footprint;
      print_json(json);
    } else {
      print(fmt::format("{}; the footprint of {} is {}\n", sentence, inspect::quote(chunk.title()),
                        format_size(chunk.footprint)));
    }
  }

 private:
  std::string chunk_;
  std::chrono::milliseconds timeout_{};
  bool json_ = false;
};

class Reap final : public MaintenanceVerb {
 public:
  Status run() override {
    const WritableChunk found = find_valid();
    const std::size_t blocks = perform(found, &region::AdminHandle::reap);
    report(summarize(found.view(), std::nullopt), {{"freed_blocks", blocks}},
           "freed " + counted(blocks, "leased block"));
    return Status::kDone;
  }
};

class Shrink final : public MaintenanceVerb {
 public:
  Status run() override {
    const WritableChunk found = find_valid();
    const std::size_t uncounted = summarize(found.view()).uncounted_bytes;
    const std::size_t released = perform(found, &region::AdminHandle::shrink);
    const inspect::ChunkView view = found.view();
    const inspect::ChunkSummary chunk = summarize(view);

    // Pages that mlockall made resident are not in the footprint, so only the kernel's count shows that they have gone.
    const std::size_t released_uncounted = uncounted - std::min(uncounted, chunk.uncounted_bytes);
    std::string sentence = "gave back " + format_size(released + released_uncounted);
    if (released_uncounted != 0) {
      sentence += fmt::format(", of which {} was resident outside the footprint", format_size(released_uncounted));
    }
    report(chunk, {{"released_bytes", released}, {"released_uncounted_bytes", released_uncounted}}, sentence);
    if (chunk.idle_bytes != 0 && view.tables().header().floor.load() != 0) {
      warn(fmt::format(
          "{} of free pages stay under the chunk's floor, which prefault in spacesd's config or a client set",
          format_size(chunk.idle_bytes)));
    }
    return Status::kDone;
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
