#include <fmt/core.h>

#include "cli/command/admin_process.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/pid_selector.hpp"
#include "region/clients/quotas.hpp"

namespace spaces::cli {
namespace {

class Quota final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.option("SIZE", "SIZE", wanted_, inspect::parse_ceiling, "the new quota, or none");
    arguments.option("--pid", "PID", pid_, inspect::parse_pid_selector, "of one attached client: PID or PID@NAMESPACE");
    arguments.timeout(timeout_);
    arguments.json(json_);
  }

  Status run() override {
    const inspect::ChunkSummary chunk = summarize(inspect::open_chunk(chunk_), std::nullopt);
    const std::optional<inspect::Client> client = pid_ ? std::optional(attached_client(chunk)) : std::nullopt;
    if (wanted_) {
      show(chunk, client, *wanted_, set(chunk, client));
    } else {
      show(chunk, client, (client ? client->quota : chunk.quota).value_or(0), std::nullopt);
    }
    return Status::kDone;
  }

 private:
  [[nodiscard]] inspect::Client attached_client(const inspect::ChunkSummary& chunk) const {
    std::vector<inspect::Client> attached = chunk.clients;
    std::erase_if(attached, [](const inspect::Client& client) { return !client.attached; });
    const std::vector<inspect::Client> matches = select_clients(attached, *pid_);
    // A process has one slot at a time. If its pid was reused, only the latest to attach can still be running.
    if (!matches.empty()) return *std::ranges::max_element(matches, {}, &inspect::Client::since);
    throw inspect::Error(SPACES_ERR_NOT_FOUND,
                         fmt::format("process {} is not attached to chunk {}; `spacesctl stats` lists its clients",
                                     pid_->text(), inspect::quote(chunk.title())));
  }

  // Returns the quota before.
  [[nodiscard]] std::size_t set(const inspect::ChunkSummary& chunk,
                                const std::optional<inspect::Client>& client) const {
    const WritableChunk found = WritableChunk::find(chunk_);
    // Attaching from another PID namespace would upgrade the chunk for nothing.
    if (!client && !chunk.quota && *wanted_ == 0) return 0;
    // A client's own quota may need new pages, which are found by following the tables.
    if (client) require_valid(found);
    return run_as_admin(found, timeout_, [&](const region::AdminHandle& admin) {
      base::Fault fault;
      const std::optional<std::size_t> before =
          client ? region::set_client_quota(admin.mapping(), client->id, client->process, *wanted_, fault)
                 : region::set_chunk_quota(admin.mapping(), *wanted_, fault);
      if (!before) throw inspect::Error(fault);
      return *before;
    });
  }

  void show(const inspect::ChunkSummary& chunk, const std::optional<inspect::Client>& client, std::size_t quota,
            std::optional<std::size_t> before) const {
    if (json_) {
      Json json = identity_json(chunk);
      json["client"] = client ? process_json(client) : Json();
      json["quota"] = quota == 0 ? Json() : Json(quota);
      if (before) json["previous"] = *before == 0 ? Json() : Json(*before);
      json["quota_refusals"] = client ? client->quota_refusals : chunk.quota_refusals;
      print_json(json);
    } else if (before) {
      print(fmt::format("the quota of {} in {} is now {} (it was {})\n", client ? describe(*client) : "each client",
                        inspect::quote(chunk.title()), inspect::format_ceiling(quota),
                        inspect::format_ceiling(*before)));
    } else {
      print(inspect::format_ceiling(quota) + "\n");
    }
  }

  std::string chunk_;
  std::optional<std::size_t> wanted_;
  std::optional<inspect::PidSelector> pid_;
  std::chrono::milliseconds timeout_{};
  bool json_ = false;
};

const Registration<Quota> quota_verb({
    .name = "quota",
    .group = VerbInfo::Group::kWrites,
    .summary = "show or set the bound on each client's live bytes",
    .details =
        "Shows the quota, or sets it for every client that has none of its own. With --pid, it gives one client "
        "a quota of its own, or exempts it with none, until that client detaches. A quota below a client's live "
        "bytes frees nothing: its allocations fail until enough is freed. The first quota upgrades the chunk "
        "to format 2, which fails while a program built with Spaces 0.1.0 is attached, and locks such programs out.",
    .examples = {{"quota orders 32M", "bound every client"},
                 {"quota orders 8M --pid 4242", "bound one client"},
                 {"quota orders none", "lift the chunk's quota"}},
});

}  // namespace
}  // namespace spaces::cli
