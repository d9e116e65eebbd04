#include <fmt/core.h>

#include "cli/command/admin_process.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/chunk_table.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {
namespace {

class Prune final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.flag("--yes", yes_, "remove them");
    arguments.timeout(timeout_);
    arguments.json(json_);
  }

  Status run() override {
    std::vector<inspect::ChunkReport> chunks = list_chunks(inspect::Depth::kSummary);
    std::erase_if(chunks, [](const auto& chunk) { return chunk.summary.state != inspect::ChunkState::kAbandoned; });
    if (!json_ && !chunks.empty()) print(chunk_table(chunks));

    Json json = Json::array();
    std::size_t removed = 0;
    for (const inspect::ChunkReport& chunk : chunks) {
      const bool is_removed = yes_ && remove(chunk.summary);
      removed += is_removed ? 1 : 0;
      json.emplace_back(chunk_json(chunk))["removed"] = is_removed;
    }
    if (json_) {
      print_json(json);
    } else if (chunks.empty()) {
      print("no chunk is abandoned\n");
    } else if (yes_) {
      print(fmt::format("removed {}\n", counted(removed, "chunk")));
    } else {
      print(fmt::format("nothing was removed; --yes removes {}\n", chunks.size() == 1 ? "it" : "them"));
    }
    return yes_ && removed < chunks.size() ? Status::kFailed : Status::kDone;
  }

 private:
  // A process may have attached since the list was made, so the removal checks again, under the chunk's mutex.
  [[nodiscard]] bool remove(const inspect::ChunkSummary& chunk) const {
    try {
      if (const auto segment = shm::segment_status(*chunk.segment)) remove_unused(*segment, timeout_);
      return true;
    } catch (const inspect::Error& error) {
      warn(error.what());
      return false;
    }
  }

  std::chrono::milliseconds timeout_{};
  bool yes_ = false;
  bool json_ = false;
};

const Registration<Prune> prune_verb({
    .name = "prune",
    .group = VerbInfo::Group::kWrites,
    .summary = "show abandoned chunks, and remove them with --yes",
    .details = "Shows the chunks that are abandoned: not persistent and mapped by no process, or left half made by a "
               "creator that died. It removes them only with --yes, and never touches any other.",
    .examples = {{"prune", "see what would go"}, {"prune --yes", "remove it"}},
});

}  // namespace
}  // namespace spaces::cli
