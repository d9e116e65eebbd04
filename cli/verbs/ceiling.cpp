#include <fmt/core.h>

#include "cli/command/admin_process.hpp"
#include "cli/command/new_chunk.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"

namespace spaces::cli {
namespace {

class Ceiling final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.option("SIZE", "SIZE", wanted_, inspect::parse_ceiling, "the new ceiling, or none");
    arguments.json(json_);
  }

  Status run() override {
    if (!wanted_) {
      show(summarize(inspect::open_chunk(chunk_), std::nullopt), std::nullopt);
      return Status::kDone;
    }
    constexpr std::chrono::seconds kTimeout{3};  // only attaching can wait, and it takes less time than this
    WritableChunk found = WritableChunk::find(chunk_);
    found.use = region::AdminHandle::Use::kSettingsOnly;
    const std::size_t before =
        run_as_admin(found, kTimeout, [&](const region::AdminHandle& admin) { return admin.set_ceiling(*wanted_); });
    const inspect::ChunkSummary chunk = summarize(found.view(), std::nullopt);
    show(chunk, before);
    warn_of_odd_ceiling(*wanted_, chunk.footprint, chunk.size);
    return Status::kDone;
  }

 private:
  void show(const inspect::ChunkSummary& chunk, std::optional<std::size_t> before) const {
    if (json_) {
      Json json = identity_json(chunk);
      json["ceiling"] = or_null(chunk.ceiling);
      if (before) json["previous"] = *before == 0 ? Json() : Json(*before);
      json["footprint"] = chunk.footprint;
      print_json(json);
    } else if (before) {
      print(fmt::format("the ceiling of {} is now {} (it was {})\n", inspect::quote(chunk.title()),
                        inspect::format_ceiling(chunk.ceiling.value_or(0)), inspect::format_ceiling(*before)));
    } else {
      print(inspect::format_ceiling(chunk.ceiling.value_or(0)) + "\n");
    }
  }

  std::string chunk_;
  std::optional<std::size_t> wanted_;
  bool json_ = false;
};

const Registration<Ceiling> ceiling_verb({
    .name = "ceiling",
    .group = VerbInfo::Group::kWrites,
    .summary = "show or set the bound on a chunk's footprint",
    .details = "Shows the ceiling, or sets it for every client at once, without waiting for any lock. A ceiling below "
               "the footprint frees nothing: the chunk only stops growing, and allocations that need more room fail. "
               "A chunk never grows past its size, which `spacesctl list` shows.",
    .examples = {{"ceiling orders", "show it"}, {"ceiling orders 200M", "set it"}, {"ceiling orders none", "lift it"}},
});

}  // namespace
}  // namespace spaces::cli
