#include "inspect/metrics.hpp"

#include <set>

#include "cli/command/verb.hpp"
#include "cli/output/chunk_table.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/error.hpp"
#include "inspect/text.hpp"

namespace spaces::cli {
namespace {

class Metrics final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.operands("CHUNK", chunks_, "only these chunks");
    arguments.flag("--json", json_, "print an array of what stats gives");
  }

  Status run() override {
    const std::vector<inspect::ChunkReport> chunks = report_on_chunks(chunks_, inspect::Depth::kBlockStats);
    if (json_) {
      print_json(chunks_json(chunks));
      return Status::kDone;
    }
    inspect::MetricsText metrics;
    std::set<inspect::Labels> seen;
    for (const inspect::ChunkReport& chunk : chunks) {
      const inspect::ChunkSummary& summary = chunk.summary;
      if (!chunks_.empty() && !seen.insert(inspect::chunk_labels(summary.title(), summary.key)).second) {
        throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "two of these would have the labels of " +
                                                          inspect::quote(summary.title()) +
                                                          ", as a chunk and its dump do; give one at a time");
      }
      metrics.add(chunk);
    }
    print(metrics.text());
    return Status::kDone;
  }

 private:
  std::vector<std::string> chunks_;
  bool json_ = false;
};

const Registration<Metrics> metrics_verb({
    .name = "metrics",
    .summary = "print Prometheus metrics",
    .details = "Prints the metrics of every chunk that you may read, once, in the Prometheus text format. They have "
               "the names that spacesd serves, so the same alerts work without a daemon.",
    .examples = {{"metrics orders", "one chunk"},
                 {"metrics > spaces.tmp && mv spaces.tmp spaces.prom", "for node_exporter's textfile collector"}},
});

}  // namespace
}  // namespace spaces::cli
