#include <fmt/compile.h>
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/table.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/pid_selector.hpp"
#include "inspect/slab_reader.hpp"

namespace spaces::cli {
namespace {

struct BlockFilter {
  std::optional<std::set<inspect::ProcessKey>> processes;
  std::size_t min_size = 0;
  std::size_t max_size = SIZE_MAX;
  bool only_leased = false;
  bool only_dead = false;

  [[nodiscard]] bool takes_size(std::size_t size) const { return size >= min_size && size <= max_size; }
  [[nodiscard]] bool takes_holder(const std::optional<inspect::Client>& client, bool leased) const {
    if (processes && !processes->contains(inspect::key_of(client))) return false;
    return (leased || !only_leased) && (!only_dead || !client || client->alive == false);
  }
};

// Prints blocks as they are found. The text that describes a block's holder is cached for each value of the state word.
class BlockLines {
 public:
  BlockLines(const inspect::ChunkView& view, const BlockFilter& filter, std::size_t peek, bool json)
      : view_(view),
        filter_(filter),
        peek_(peek),
        json_(json),
        number_width_(std::max<std::size_t>(std::to_string(view.identity().size).size(), sizeof "OFFSET" - 1)) {
    for (const inspect::Client& client : read_all_clients(view)) {
      const std::size_t width = display_width(container_text(client));
      if (width != 0) container_width_ = std::max({container_width_, width, sizeof "CONTAINER" - 1});
    }
  }

  void print_all(std::size_t limit) {
    inspect::SlabReader reader(view_);
    if (!json_) {
      print(
          styled(TextStyle::kBold,
                 fmt::format("{:>{}}  {:<14}  {:>{}}  {}{}", "OFFSET", number_width_, "ADDRESS", "SIZE", number_width_,
                             holder_columns("PID", "PROCESS", container_width_ != 0 ? "CONTAINER" : "", "LEASED"),
                             peek_ != 0 ? "  DATA" : "")) +
          "\n");
    }
    while (limit != 0 && output_is_read() && reader.next()) {
      const region::Slab& slab = reader.slab();
      if (!filter_.takes_size(slab.block_size)) continue;
      for (std::size_t index = 0; index < reader.words().size() && limit != 0; ++index) {
        const region::StateWord word = reader.words()[index];
        if (!word.is_live()) continue;
        const std::optional<std::string>& holder = holder_text(word);
        if (!holder) continue;
        add_line(slab, index, *holder);
        --limit;
      }
      // Printing can block, so it waits for the end of the slab. No block is then peeked at long after it was seen to
      // be live.
      print({lines_.data(), lines_.size()});
      lines_.clear();
    }
  }

 private:
  struct Holder {
    shm::ProcessId process;
    std::optional<std::string> text;  // empty if the filter excludes this holder
  };

  [[nodiscard]] std::string holder_columns(std::string_view pid, const std::string& name, const std::string& container,
                                           std::string_view leased) const {
    constexpr std::size_t kNameWidth = 15;
    const auto cell = [](const std::string& text, std::size_t width) {
      return text + std::string(width - std::min(width, display_width(text)) + 2, ' ');
    };
    const bool has_container = container_width_ != 0 || !container.empty();
    return fmt::format("{:>7}  {}{}{:<{}}", pid, cell(name, kNameWidth),
                       has_container ? cell(container, container_width_) : "", leased,
                       peek_ != 0 ? sizeof "LEASED" - 1 : 1);
  }

  const std::optional<std::string>& holder_text(region::StateWord word) {
    const region::ClientSlot* const slot = view_.tables().client(word.client());
    const shm::ProcessId process = slot != nullptr ? slot->process.load() : shm::ProcessId();
    const auto [place, is_new] = holders_.try_emplace(word.bits());
    Holder& holder = place->second;
    if (!is_new && holder.process == process) return holder.text;
    holder = {process, std::nullopt};
    const std::optional<inspect::Client> client = slot != nullptr ? read_client(view_, *slot) : std::nullopt;
    if (!filter_.takes_holder(client, word.is_leased())) return holder.text;
    if (json_) {
      const std::string object = json_text(pid_json(client));
      holder.text = fmt::format(R"({},"leased":{})", object.substr(1, object.size() - 2), word.is_leased());
    } else {
      holder.text = holder_columns(pid_text(client), process_text(client), container_text(client),
                                   word.is_leased() ? "yes" : "no");
    }
    return holder.text;
  }

  void add_line(const region::Slab& slab, std::size_t index, const std::string& holder) {
    const std::size_t offset = view_.tables().offset_of(slab.block(index));
    const std::uint64_t address = static_cast<std::uint64_t>(view_.identity().address) + offset;
    if (json_) {
      fmt::format_to(fmt::appender(lines_), FMT_COMPILE(R"({{"offset":{},"address":"0x{:x}","size":{},{})"), offset,
                     address, slab.block_size, holder);
    } else {
      fmt::format_to(fmt::appender(lines_), "{:>{}}  {:<#14x}  {:>{}}  {}", offset, number_width_, address,
                     slab.block_size, number_width_, holder);
    }
    if (peek_ != 0) add_peek({slab.block(index), std::min(peek_, slab.block_size)});
    lines_.append(std::string_view(json_ ? "}\n" : "\n"));
  }

  void add_peek(std::span<const std::byte> bytes) {
    constexpr std::string_view kHexDigits = "0123456789abcdef";
    std::string hex;
    std::string text;
    // A block that was freed meanwhile may have been given back, and reading it would make it resident again.
    for (const std::byte& byte : bytes) {
      if (!view_.tables().resident_pages().test(view_.tables().page_of(&byte)->value)) break;
      const auto value = std::to_integer<unsigned char>(byte);
      hex += {kHexDigits[value >> 4U], kHexDigits[value & 15U]};
      text += value >= ' ' && value <= '~' ? static_cast<char>(value) : '.';
    }
    lines_.append(json_ ? fmt::format(R"(,"peek":"{}")", hex) : fmt::format("  {:<{}}  |{}|", hex, 2 * peek_, text));
  }

  const inspect::ChunkView& view_;
  const BlockFilter& filter_;
  std::size_t peek_;
  bool json_;
  std::size_t number_width_;
  std::size_t container_width_ = 0;  // 0 leaves the column out
  std::map<std::uint16_t, Holder> holders_;
  fmt::memory_buffer lines_;
};

class Walk final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.option("--pid", "PID", pid_, inspect::parse_pid_selector,
                     "only blocks of this process: PID or PID@NAMESPACE");
    arguments.option("--min-size", "SIZE", filter_.min_size, inspect::parse_size, "only blocks at least this large");
    arguments.option("--max-size", "SIZE", filter_.max_size, inspect::parse_size, "only blocks at most this large");
    arguments.flag("--leased", filter_.only_leased, "only leased blocks");
    arguments.flag("--dead", filter_.only_dead, "only blocks whose process has ended");
    arguments.option("--limit", "N", limit_, parse_count, "stop after N lines");
    arguments.option("--peek", "SIZE", peek_, parse_peek, "show each block's first bytes (default 16)").implied = "16";
    arguments.flag("--summary", summary_, "add the blocks up by process and size, most bytes first");
    arguments.json(json_);
  }

  Status run() override {
    if (summary_ && peek_ != 0) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "--summary shows no block to --peek at");
    if (filter_.min_size > filter_.max_size) {
      throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "--min-size is above --max-size");
    }
    const inspect::ChunkView view = inspect::open_chunk(chunk_);
    warn_of_locks(view);
    if (pid_) {
      filter_.processes.emplace();
      for (const inspect::Client& client : match_clients(read_all_clients(view), *pid_)) {
        filter_.processes->insert(inspect::key_of(client));
      }
    }
    if (filter_.only_dead) warn_if_deaths_are_unknown(view);
    if (summary_) {
      print_summary(count_blocks(view));
    } else {
      BlockLines(view, filter_, peek_, json_).print_all(limit_);
    }
    return Status::kDone;
  }

 private:
  struct Group {
    const std::optional<inspect::Client>* client;
    std::size_t size;
    inspect::BlockTotal live;
  };

  // Without this warning, an empty result would be taken to mean that no dead process left a block behind.
  static void warn_if_deaths_are_unknown(const inspect::ChunkView& view) {
    for (const region::ClientSlot& slot : view.tables().clients()) {
      if (const std::optional<inspect::Client> client = read_client(view, slot); client && !client->alive.has_value()) {
        return warn(fmt::format("--dead leaves blocks out: which processes have ended is not known {}",
                                view.is_dump() ? "in a dump" : "from here; is this another PID namespace?"));
      }
    }
  }

  static std::size_t parse_peek(std::string_view text) {
    constexpr std::size_t kLongestPeek = 4 * base::kKiB;
    const std::size_t size = inspect::parse_size(text);
    if (size != 0 && size <= kLongestPeek) return size;
    throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "it shows from 1 byte to 4 KiB; `dump` copies whole blocks");
  }

  [[nodiscard]] std::vector<Group> groups_of(const inspect::BlockStats& block_stats) const {
    std::vector<Group> groups;
    for (const inspect::ClientUse& use : block_stats.clients) {
      std::map<std::size_t, inspect::BlockTotal> by_size;
      for (const auto& [size, leased, live] : use.sizes) {
        if (filter_.takes_size(size) && filter_.takes_holder(use.client, leased)) by_size[size] += live;
      }
      for (const auto& [size, live] : by_size) groups.push_back({&use.client, size, live});
    }
    std::ranges::stable_sort(groups, std::greater(), [](const Group& group) { return group.live.bytes; });
    return groups;
  }

  void print_summary(const inspect::BlockStats& block_stats) const {
    std::vector<Group> groups = groups_of(block_stats);
    inspect::BlockTotal total;
    for (const Group& group : groups) total += group.live;
    groups.resize(std::min(groups.size(), limit_));
    Table table({{"PID", Table::kRight},
                 {"PROCESS"},
                 {"STATE"},
                 {"SIZE", Table::kRight},
                 {"BLOCKS", Table::kRight},
                 {"LIVE", Table::kRight},
                 {"SHARE", Table::kRight},
                 Table::optional("CONTAINER")});
    Json json{{"live_blocks", total.blocks}, {"live_bytes", total.bytes}, {"groups", Json::array()}};
    for (const auto& [client, size, live] : groups) {
      table.add({pid_text(*client), process_text(*client), client_state_text(*client), format_size(size),
                 std::to_string(live.blocks), format_size(live.bytes), percent(share_of(live.bytes, total.bytes)),
                 container_text(*client)});
      Json& entry = json["groups"].emplace_back(process_json(*client));
      entry["size"] = size;
      entry["live_blocks"] = live.blocks;
      entry["live_bytes"] = live.bytes;
    }
    if (json_) return print_json(json);
    print(fmt::format("{}{} in {}\n", table.text(), format_size(total.bytes), counted(total.blocks, "block")));
  }

  std::string chunk_;
  std::optional<inspect::PidSelector> pid_;
  BlockFilter filter_;
  std::size_t limit_ = SIZE_MAX;
  std::size_t peek_ = 0;
  bool summary_ = false;
  bool json_ = false;
};

const Registration<Walk> walk_verb({
    .name = "walk",
    .summary = "stream a chunk's live blocks",
    .details = "Prints each live block in address order, with the process that allocated it. Sizes are those of the "
               "blocks, after rounding up. A block that is live throughout is shown exactly once; one that is "
               "allocated or freed meanwhile may or may not be. With --json, each line is one object.",
    .examples = {{"walk orders --summary", "who holds which sizes?"},
                 {"walk orders --pid 4242 --min-size 1K --peek 32 --limit 20", "what is in that process's blocks?"},
                 {"walk orders --dead --summary", "what have ended processes left behind?"}},
});

}  // namespace
}  // namespace spaces::cli
