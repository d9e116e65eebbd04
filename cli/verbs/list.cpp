#include <fmt/core.h>

#include "cli/command/verb.hpp"
#include "cli/output/chunk_table.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"

namespace spaces::cli {
namespace {

class List final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.flag("--all", all_, "also show removed chunks that are still attached");
    arguments.json(json_);
  }

  Status run() override {
    std::vector<inspect::ChunkReport> chunks = list_chunks(inspect::Depth::kSummary);
    const std::size_t hidden = std::erase_if(
        chunks, [&](const auto& chunk) { return !all_ && chunk.summary.state == inspect::ChunkState::kRemoved; });
    if (json_) {
      print_json(chunks_json(chunks));
      return Status::kDone;
    }
    print(chunk_table(chunks));
    for (const inspect::ChunkReport& chunk : chunks) warn_of_problems(chunk.summary);
    if (hidden != 0) warn(counted(hidden, "removed chunk") + " still attached, and holding memory; see --all");
    return Status::kDone;
  }

 private:
  // A running holder of the mutex is not reported, since it will most likely release it before the user reads the line.
  static void warn_of_problems(inspect::ChunkSummary chunk) {
    if (chunk.mutex_holder && !chunk.mutex_holder->stopped) chunk.mutex_holder.reset();
    if (!chunk.problem.empty()) warn(fmt::format("{}: {}", title_text(chunk), chunk.problem));
    for (const std::string& note : lock_notes(chunk)) warn(fmt::format("{}: {}", title_text(chunk), note));
  }

  bool all_ = false;
  bool json_ = false;
};

const Registration<List> list_verb({
    .name = "list",
    .summary = "show every chunk that you may read",
    .details = "Shows every chunk that you may read. USE is the footprint against the ceiling, or against the size if "
               "there is none. A chunk is active while clients are attached, idle if it is persistent and has none, "
               "and abandoned if it should have gone with its last client, who died.",
    .examples = {{"list", "all chunks"}, {"list --json | jq -r '.[].name'", "only their names"}},
});

}  // namespace
}  // namespace spaces::cli
