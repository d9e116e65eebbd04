#include <fmt/core.h>

#include "cli/command/admin_process.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/chunk_table.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/table.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/error.hpp"
#include "shm/semaphores.hpp"

namespace spaces::cli {
namespace {

using FoundSet = shm::SemaphoreScan::Found;

// A set is made after its segment, so a set whose segment is missing will never be used again.
std::vector<FoundSet> orphaned_sets() {
  std::vector<FoundSet> sets;
  for (shm::SemaphoreScan scan; const std::optional<FoundSet> found = scan.next();) {
    if (!shm::segment_status(found->segment) && (errno == EINVAL || errno == EIDRM)) sets.push_back(*found);
  }
  return sets;
}

bool remove_set(shm::SemaphoreSet set) {
  if (shm::remove_semaphores(set) || errno == EINVAL || errno == EIDRM) return true;
  warn(fmt::format("cannot remove semaphore set {}: {}; run this as its owner or as root", static_cast<int>(set),
                   inspect::cause_of(errno)));
  return false;
}

class Prune final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.flag("--yes", yes_, "remove them");
    arguments.flag("--semaphores", only_sets_, "only semaphore sets, which --json then lists");
    arguments.timeout(timeout_);
    arguments.json(json_);
  }

  Status run() override {
    const bool chunks_went_well = only_sets_ || prune_chunks();
    return prune_sets() && chunks_went_well ? Status::kDone : Status::kFailed;
  }

 private:
  // Returns false if a removal failed.
  [[nodiscard]] bool prune_chunks() const {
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
    return !yes_ || removed == chunks.size();
  }

  // Returns false if a removal failed.
  [[nodiscard]] bool prune_sets() const {
    const std::vector<FoundSet> sets = orphaned_sets();
    Table table({{"SEMAPHORE SET", Table::kRight}, {"SEGMENT", Table::kRight}, {"OWNER"}, {"MODE"}});
    Json json = Json::array();
    std::size_t removed = 0;
    for (const auto& [set, segment, ownership] : sets) {
      const bool is_removed = yes_ && remove_set(set);
      removed += is_removed ? 1 : 0;
      const std::string mode = inspect::format_mode(ownership.mode);
      table.add({std::to_string(static_cast<int>(set)), std::to_string(static_cast<int>(segment)),
                 user_text(ownership.user), mode});
      json.push_back({{"id", set},
                      {"segment", segment},
                      {"uid", ownership.user},
                      {"gid", ownership.group},
                      {"mode", mode},
                      {"removed", is_removed}});
    }
    const std::string outcome =
        yes_ ? fmt::format("removed {} whose segment is gone", counted(removed, "semaphore set"))
             : fmt::format("--yes removes {} whose segment is gone", counted(sets.size(), "semaphore set"));
    if (json_ && only_sets_) {
      print_json(json);
    } else if (sets.empty()) {
      if (only_sets_) print("no semaphore set has lost its segment\n");
    } else if (json_) {
      warn(outcome);  // scripts take every element of the array for a chunk
    } else {
      print(fmt::format("{}{}{}\n", only_sets_ ? "" : "\n", table.text(), outcome));
    }
    return !yes_ || removed == sets.size();
  }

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
  bool only_sets_ = false;
  bool json_ = false;
};

const Registration<Prune> prune_verb({
    .name = "prune",
    .group = VerbInfo::Group::kWrites,
    .summary = "show abandoned chunks, and remove them with --yes",
    .details = "Shows the chunks that are abandoned: not persistent and mapped by no process, or left half made by a "
               "creator that died. It also shows the semaphore sets of chunks whose segment is gone, as after `ipcrm "
               "-m`. It removes them only with --yes, and never touches any other.",
    .examples = {{"prune", "see what would go"}, {"prune --yes", "remove it"}},
});

}  // namespace
}  // namespace spaces::cli
