#include <fmt/core.h>

#include <algorithm>

#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/problems.hpp"

namespace spaces::cli {
namespace {

class Check final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.json(json_);
  }

  Status run() override {
    std::optional<inspect::ChunkView> view;
    try {
      view.emplace(inspect::open_chunk(chunk_));
      problems_ = find_problems(*view, kMostProblems);
    } catch (const inspect::Error& error) {
      // A chunk of another format is not ok, but it must not be called corrupt.
      if (error.code() != SPACES_ERR_CORRUPT && !(json_ && error.code() == SPACES_ERR_INCOMPATIBLE)) throw;
      problems_ = {{0, error.what()}};
    }
    const inspect::ChunkSummary chunk = view ? summarize(*view) : inspect::ChunkSummary();
    if (json_) {
      print_json(as_json(chunk));
    } else {
      print(as_text(view ? view->label() : inspect::quote(chunk_)));
      if (view) warn_of_locks(*view);
      if (problems_.empty()) std::ranges::for_each(memory_notes(chunk), warn);
    }
    return problems_.empty() ? Status::kDone : Status::kFailed;
  }

 private:
  static constexpr std::size_t kMostProblems = 100;

  [[nodiscard]] Json as_json(const inspect::ChunkSummary& chunk) const {
    Json json;
    json["ok"] = problems_.empty();
    json["problems"] = Json::array();
    for (const inspect::Problem& problem : problems_) {
      Json& entry = json["problems"].emplace_back();
      entry["offset"] = problem.offset;
      entry["message"] = text_json(problem.what);
    }
    json["uncounted_bytes"] = problems_.empty() ? Json(chunk.uncounted_bytes) : Json();
    add_locks(json, chunk);
    return json;
  }

  [[nodiscard]] std::string as_text(const std::string& label) const {
    if (problems_.empty()) return fmt::format("{} is {}\n", label, styled(TextStyle::kGreen, "ok"));
    std::string text =
        fmt::format("{} is {}: {}{}\n", label, styled(TextStyle::kRed, "corrupt"),
                    problems_.size() == kMostProblems ? "at least " : "", counted(problems_.size(), "problem"));
    for (const auto& [offset, what] : problems_) text += fmt::format("  at offset {}: {}\n", offset, what);
    return text;
  }

  std::string chunk_;
  bool json_ = false;
  std::vector<inspect::Problem> problems_;
};

const Registration<Check> check_verb({
    .name = "check",
    .summary = "validate a chunk, even a busy one",
    .details = "Checks every invariant of the allocator's tables, and exits with 1 if one is broken. Clients go on "
               "meanwhile and cause no false alarm. It stops after 100 problems, and knows nothing of what is inside "
               "the blocks.",
    .examples = {{"check orders", "a live chunk"}, {"check ./orders.dump", "a dump, before relying on it"}},
});

}  // namespace
}  // namespace spaces::cli
