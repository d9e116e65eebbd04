#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <thread>

#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/table.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {
namespace {

struct Growth {
  inspect::BlockTotal before;
  inspect::BlockTotal after;

  [[nodiscard]] std::int64_t blocks() const { return change(before.blocks, after.blocks); }
  [[nodiscard]] std::int64_t bytes() const { return change(before.bytes, after.bytes); }
};

struct SizeGrowth {
  std::size_t size;
  Growth growth;
};

// Returns the sizes whose totals changed, from the most grown to the most shrunk.
std::vector<SizeGrowth> changed_sizes(const std::map<std::size_t, Growth>& by_size) {
  std::vector<SizeGrowth> sizes;
  for (const auto& [size, growth] : by_size) {
    if (growth.before != growth.after) sizes.push_back({size, growth});
  }
  std::ranges::stable_sort(sizes, std::greater(), [](const SizeGrowth& each) { return each.growth.bytes(); });
  return sizes;
}

struct ClientGrowth {
  std::optional<inspect::Client> client;
  Growth growth;
  std::map<std::size_t, Growth> by_size;
};

struct Difference {
  Difference(const inspect::BlockStats& before, const inspect::BlockStats& after) : total{before.live, after.live} {
    std::map<inspect::ProcessKey, ClientGrowth> by_client;
    std::map<std::size_t, Growth> by_size;
    for (const auto& [block_stats, side] : {std::pair(&before, &Growth::before), std::pair(&after, &Growth::after)}) {
      for (const inspect::ClientUse& use : block_stats->clients) {
        ClientGrowth& entry = by_client[inspect::key_of(use.client)];
        entry.client = use.client;
        if (entry.client && block_stats == &before) mark_as_gone(*entry.client);
        entry.growth.*side = use.live;
        for (const inspect::SizeUse& size_use : use.sizes) {
          entry.by_size[size_use.block_size].*side += size_use.live;
          by_size[size_use.block_size].*side += size_use.live;
        }
      }
    }
    for (auto& [key, entry] : by_client) {
      if (!changed_sizes(entry.by_size).empty()) clients.push_back(std::move(entry));
    }
    std::ranges::stable_sort(clients, std::greater(), [](const ClientGrowth& each) { return each.growth.bytes(); });
    sizes = changed_sizes(by_size);
  }

  // A client of the earlier count is gone, unless the later count has it too and replaces this entry. Whether its
  // process still runs is not known.
  static void mark_as_gone(inspect::Client& client) {
    client.attached = client.awaits_reap = false;
    if (client.alive == true) client.alive.reset();
  }

  Growth total;
  std::vector<ClientGrowth> clients;
  std::vector<SizeGrowth> sizes;
};

Json with_growth(Json json, const Growth& growth) {
  json["live_blocks"] = growth.after.blocks;
  json["live_bytes"] = growth.after.bytes;
  json["blocks_change"] = growth.blocks();
  json["bytes_change"] = growth.bytes();
  return json;
}

Json sizes_json(const std::vector<SizeGrowth>& sizes) {
  Json json = Json::array();
  for (const auto& [size, growth] : sizes) json.push_back(with_growth({{"size", size}}, growth));
  return json;
}

std::string growth_text(const Growth& growth) {
  return styled(growth.bytes() > 0 ? TextStyle::kRed : TextStyle::kGreen, size_change(growth.bytes()));
}

std::string tables_text(const Difference& difference) {
  constexpr std::size_t kMostRows = 21;
  Table clients({{"PID", Table::kRight},
                 {"PROCESS"},
                 {"STATE"},
                 {"CHANGE", Table::kRight},
                 {"BLOCKS", Table::kRight},
                 {"LIVE", Table::kRight},
                 {"MOSTLY OF", Table::kRight},
                 Table::optional("CONTAINER")});
  for (const auto& [client, growth, by_size] : difference.clients) {
    const std::vector<SizeGrowth> sizes = changed_sizes(by_size);
    clients.add({pid_text(client), process_text(client), client_state_text(client), growth_text(growth),
                 fmt::format("{:+}", growth.blocks()), format_size(growth.after.bytes),
                 format_size((growth.bytes() >= 0 ? sizes.front() : sizes.back()).size), container_text(client)});
  }
  Table sizes({{"SIZE", Table::kRight}, {"CHANGE", Table::kRight}, {"BLOCKS", Table::kRight}, {"LIVE", Table::kRight}});
  for (const auto& [size, growth] : difference.sizes) {
    sizes.add({format_size(size), growth_text(growth), fmt::format("{:+}", growth.blocks()),
               format_size(growth.after.bytes)});
  }
  if (clients.size() == 0) return "\nno client's blocks changed in number\n";
  return "\n" + clients.text(kMostRows) + (sizes.size() != 0 ? "\n" + sizes.text(kMostRows) : "");
}

class Diff final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.operand("LATER_CHUNK", later_, "compare with this one, rather than wait").required(false);
    arguments.option("--after", "TIME", after_, inspect::parse_duration, "how long to wait (default 10s)");
    arguments.json(json_);
  }

  Status run() override {
    if (!later_.empty() && after_) {
      throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "give a second chunk or --after, not both");
    }
    if (later_.empty() && !after_) after_ = std::chrono::seconds(10);
    const inspect::ChunkReport before = report_on(inspect::open_chunk(chunk_), inspect::Depth::kBlockStats);
    if (after_) wait(before.summary);
    const inspect::ChunkView view = after_ ? reopen(before.summary) : inspect::open_chunk(later_);
    const inspect::ChunkReport after = report_on(view, inspect::Depth::kBlockStats);
    const Difference difference(*before.block_stats, *after.block_stats);
    json_ ? print_json(as_json(before.summary, after.summary, difference))
          : print(changes_text(before.summary, after.summary, difference.total) + tables_text(difference));
    warn_of_locks(view);
    return Status::kDone;
  }

 private:
  // No view is open during the wait, because one would make an abandoned chunk seem to be in use.
  void wait(const inspect::ChunkSummary& chunk) const {
    if (chunk.state == inspect::ChunkState::kDump) {
      throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "a dump does not change: name a second chunk to compare it with");
    }
    if (output_is_terminal() && !json_) {
      print(styled(TextStyle::kFaint, fmt::format("waiting {}...", inspect::format_duration(*after_))) + "\n");
      flush_output();
    }
    std::this_thread::sleep_for(*after_);
  }

  // Reopens the chunk by its id, since its name may have passed to another chunk.
  static inspect::ChunkView reopen(const inspect::ChunkSummary& chunk) {
    if (!chunk.segment) return inspect::ChunkView::of_file(chunk.path);
    if (shm::segment_status(*chunk.segment)) return inspect::open_chunk(*chunk.segment);
    throw inspect::Error(SPACES_ERR_NOT_FOUND,
                         fmt::format("chunk {} was removed meanwhile", inspect::quote(chunk.title())));
  }

  static std::int64_t new_refusals(const inspect::ChunkSummary& before, const inspect::ChunkSummary& after) {
    return change(before.ceiling_refusals + before.full_refusals, after.ceiling_refusals + after.full_refusals);
  }

  [[nodiscard]] Json as_json(const inspect::ChunkSummary& before, const inspect::ChunkSummary& after,
                             const Difference& difference) const {
    Json json = with_growth(identity_json(after), difference.total);
    json["seconds"] = after_ ? Json(std::chrono::duration<double>(*after_).count()) : Json();
    json["footprint"] = after.footprint;
    json["footprint_change"] = change(before.footprint, after.footprint);
    json["refusals_change"] = new_refusals(before, after);
    json["quota_refusals_change"] = change(before.quota_refusals, after.quota_refusals);
    json["clients"] = Json::array();
    for (const auto& [client, growth, by_size] : difference.clients) {
      json["clients"].emplace_back(with_growth(process_json(client), growth))["sizes"] =
          sizes_json(changed_sizes(by_size));
    }
    json["sizes"] = sizes_json(difference.sizes);
    return json;
  }

  [[nodiscard]] std::string changes_text(const inspect::ChunkSummary& before, const inspect::ChunkSummary& after,
                                         const Growth& total) const {
    Table table({{""}, {""}});
    table.add({"chunk", after_ ? fmt::format("{}, over {}", title_text(after), inspect::format_duration(*after_))
                               : fmt::format("{}, since {}", inspect::printable(later_), inspect::printable(chunk_))});
    table.add({"live", fmt::format("{} ({:+} blocks), to {}", growth_text(total), total.blocks(),
                                   format_size(total.after.bytes))});
    table.add({"footprint", fmt::format("{}, to {} of {}", size_change(change(before.footprint, after.footprint)),
                                        format_size(after.footprint), format_size(after.limit()))});
    if (new_refusals(before, after) > 0)
      table.add({"refusals", styled(TextStyle::kRed, fmt::format("{:+}", new_refusals(before, after)))});
    if (const std::int64_t more = change(before.quota_refusals, after.quota_refusals); more > 0) {
      table.add({"quota refusals", styled(TextStyle::kRed, fmt::format("{:+}", more))});
    }
    return table.text();
  }

  std::string chunk_;
  std::string later_;
  std::optional<std::chrono::milliseconds> after_;
  bool json_ = false;
};

const Registration<Diff> diff_verb({
    .name = "diff",
    .summary = "show which clients and sizes grew",
    .details = "Counts a chunk's blocks, waits, counts again, and shows the clients and sizes that changed, the most "
               "grown first. Given two chunks, such as an old dump and the live one, it compares those instead.",
    .examples = {{"diff orders --after 10s", "who is filling it now?"},
                 {"diff ./monday.dump orders", "what has it gained since then?"}},
});

}  // namespace
}  // namespace spaces::cli
