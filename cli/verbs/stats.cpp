#include <fmt/core.h>

#include <algorithm>

#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/table.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"

namespace spaces::cli {
namespace {

std::string totals_text(const inspect::ChunkSummary& chunk, const inspect::BlockStats& block_stats) {
  constexpr std::size_t kBarWidth = 32;
  const double use = share_of(chunk.footprint, chunk.limit());
  const std::string place =
      chunk.segment ? fmt::format("id {}", static_cast<int>(*chunk.segment)) : "in " + inspect::printable(chunk.path);
  Table table({{""}, {""}});
  table.add({"chunk", fmt::format("{} ({}{})", styled(TextStyle::kBold, title_text(chunk)), state_text(chunk.state),
                                  chunk.persistent ? ", persistent" : "")});
  table.add({"key", fmt::format("{}, {}", inspect::format_key(chunk.key), place)});
  table.add({"owner", fmt::format("{}, mode {}, created {} ago", user_text(chunk.ownership.user),
                                  inspect::format_mode(chunk.ownership.mode), age_of(chunk.created))});
  table.add({"size", fmt::format("{} at {}, in pages of {}", format_size(chunk.size), address_text(chunk.address),
                                 format_size(chunk.page_size))});
  table.add({"format", std::to_string(chunk.format)});
  table.add({"ceiling", inspect::format_ceiling(chunk.ceiling.value_or(0))});
  table.add({"quota", chunk.quota ? format_size(*chunk.quota) + " for each client" : "none"});
  table.add({"use", fmt::format("{} {} of the {}", bar(use, kBarWidth), percent(use),
                                chunk.ceiling == chunk.limit() ? "ceiling" : "size")});
  table.add({"footprint", fmt::format("{}: {} slabs, {} idle pages, {} metadata", format_size(chunk.footprint),
                                      format_size(chunk.slab_bytes), format_size(chunk.idle_bytes),
                                      format_size(chunk.footprint - chunk.slab_bytes - chunk.idle_bytes))});
  table.add({chunk.segment ? "resident" : "on disk", size_or_dash(chunk.resident)});
  table.add({"live", fmt::format("{} in {}, of which {} leased", format_size(block_stats.live.bytes),
                                 counted(block_stats.live.blocks, "block"), format_size(block_stats.leased.bytes))});
  table.add(
      {"fragmentation", fmt::format("{}: {} of the slabs is in no live block", percent(block_stats.fragmentation()),
                                    format_size(block_stats.slab_bytes - block_stats.live.bytes))});
  table.add({"largest free run", fmt::format("{} of {} in free pages", format_size(block_stats.largest_free_run),
                                             format_size(block_stats.free_page_bytes))});
  const std::string refusals = fmt::format("{} at the ceiling, {} when full, {} at a quota", chunk.ceiling_refusals,
                                           chunk.full_refusals, chunk.quota_refusals);
  const bool has_refused = chunk.ceiling_refusals != 0 || chunk.full_refusals != 0 || chunk.quota_refusals != 0;
  table.add({"refusals", has_refused ? styled(TextStyle::kRed, refusals) : "0"});
  table.add({"repairs", std::to_string(chunk.repairs)});
  for (const std::string& note : lock_notes(chunk)) table.add({"note", styled(TextStyle::kYellow, note)});
  for (const std::string& note : memory_notes(chunk)) table.add({"note", styled(TextStyle::kYellow, note)});
  const auto has_no_pid_here = [](const inspect::ClientUse& each) {
    return each.client && each.client->foreign && !each.client->local_pid;
  };
  if (std::ranges::any_of(block_stats.clients, has_no_pid_here)) {
    table.add({"note", "ns:N is process N of another PID namespace, and has no known pid here"});
  }
  return table.text();
}

Table classes_table(const inspect::BlockStats& block_stats) {
  Table table({{"SIZE", Table::kRight},
               {"BLOCKS", Table::kRight},
               {"LIVE", Table::kRight},
               {"SHARE", Table::kRight},
               {"FREE BLOCKS", Table::kRight},
               {"SLABS", Table::kRight},
               {"IN SLABS", Table::kRight},
               {"FULL", Table::kRight}});
  std::vector<inspect::ClassUse> classes = block_stats.classes;
  std::ranges::stable_sort(classes, std::greater(), &inspect::ClassUse::slab_bytes);
  for (const inspect::ClassUse& use : classes) {
    table.add({use.block_size ? format_size(*use.block_size) : "huge", std::to_string(use.live.blocks),
               format_size(use.live.bytes), percent(share_of(use.live.bytes, block_stats.live.bytes)),
               std::to_string(use.free_blocks), std::to_string(use.slabs), format_size(use.slab_bytes),
               percent(share_of(use.live.bytes, use.slab_bytes))});
  }
  return table;
}

Table clients_table(const inspect::BlockStats& block_stats) {
  Table table({{"PID", Table::kRight},
               {"PROCESS"},
               {"USER"},
               {"STATE"},
               {"SINCE", Table::kRight},
               {"BLOCKS", Table::kRight},
               {"LIVE", Table::kRight},
               {"SHARE", Table::kRight},
               {"LEASED", Table::kRight},
               Table::optional("QUOTA", Table::kRight),
               Table::optional("REFUSED", Table::kRight),
               Table::optional("CONTAINER")});
  for (const inspect::ClientUse& use : block_stats.clients) {
    const std::optional<inspect::Client>& client = use.client;
    table.add({pid_text(client), process_text(client), client ? user_text(client->user) : "-",
               client_state_text(client), client ? age_of(client->since) : "-", std::to_string(use.live.blocks),
               format_size(use.live.bytes), percent(share_of(use.live.bytes, block_stats.live.bytes)),
               format_size(use.leased.bytes), quota_text(client), refusals_text(use.quota_refusals),
               container_text(client)});
  }
  return table;
}

class Stats final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.flag("--all", all_, "on a terminal too, show every size and client, not only the first 10");
    arguments.json(json_);
  }

  Status run() override {
    const std::size_t most_rows = all_ || !output_is_terminal() ? SIZE_MAX : 11;
    const inspect::ChunkReport report = report_on(inspect::open_chunk(chunk_), inspect::Depth::kBlockStats);
    if (json_) {
      Json json = chunk_json(report);
      json["uncounted_bytes"] = report.summary.uncounted_bytes;
      print_json(json);
      return Status::kDone;
    }
    const inspect::BlockStats& block_stats = *report.block_stats;
    print(totals_text(report.summary, block_stats));
    if (!block_stats.classes.empty()) print("\n" + classes_table(block_stats).text(most_rows));
    if (!block_stats.clients.empty()) print("\n" + clients_table(block_stats).text(most_rows));
    return Status::kDone;
  }

 private:
  std::string chunk_;
  bool all_ = false;
  bool json_ = false;
};

const Registration<Stats> stats_verb({
    .name = "stats",
    .summary = "show what is in a chunk, by size and by client",
    .details = "Shows a chunk's use against its ceiling, its blocks by size class, and its bytes by the process that "
               "allocated them. SINCE is how long ago that process attached, and REFUSED counts its calls that failed "
               "at its quota. For a client of another PID namespace, CONTAINER gives its own pid, its namespace and "
               "its host name. It also names any process that holds one of the chunk's locks.",
    .examples = {{"stats orders", "what is filling it, and who did it?"},
                 {"stats orders --json | jq '.clients[0]'", "the client that holds the most"}},
});

}  // namespace
}  // namespace spaces::cli
