#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <thread>

#include "cli/command/verb.hpp"
#include "cli/output/chunk_table.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/screen.hpp"
#include "cli/output/table.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {
namespace {

// The reports on all chunks at one moment, with the fullest chunk first.
struct Sample {
  shm::Duration taken{};
  std::vector<inspect::ChunkReport> chunks;
};

double use_of(const inspect::ChunkReport& chunk) { return share_of(chunk.summary.footprint, chunk.summary.limit()); }

// One screen of output. It shows a sample, and the rates of change since the previous sample.
class Frame {
 public:
  Frame(const Sample& before, const Sample& now, const TerminalSize& room)
      : room_(room), seconds_(std::chrono::duration<double>(now.taken - before.taken).count()) {
    std::map<std::pair<std::optional<shm::SegmentId>, std::string>, const inspect::ChunkReport*> earlier;
    for (const inspect::ChunkReport& chunk : before.chunks) {
      if (chunk.block_stats) earlier[{chunk.summary.segment, chunk.summary.path}] = &chunk;
    }
    for (const inspect::ChunkReport& chunk : now.chunks) {
      add_chunk(chunk, earlier[{chunk.summary.segment, chunk.summary.path}]);
    }
    std::ranges::stable_sort(client_rows_, std::greater(), &ClientRow::bytes);
    for (ClientRow& row : client_rows_) clients_.add(std::move(row.cells));
  }

  [[nodiscard]] std::string text(std::string_view hint) const {
    constexpr std::size_t kMostNotes = 4;
    constexpr std::size_t kOtherLines = 5;  // the first line, two blank lines and two lines of headings
    std::string text =
        fmt::format("{}, {}, footprint {}{}\n", styled(TextStyle::kBold, counted(chunks_.size(), "chunk")),
                    counted(attached_, "client"), format_size(footprint_), styled(TextStyle::kFaint, hint));
    if (chunks_.size() == 0) return text;
    const std::size_t taken = kOtherLines + std::min(notes_.size(), kMostNotes);
    const std::size_t rows = std::max(room_.rows, taken + 2) - taken;
    const std::size_t chunk_rows = std::min(chunks_.size(), rows - std::min(clients_.size(), rows / 2));
    text += notes_.text(kMostNotes) + "\n" + chunks_.text(chunk_rows);
    return clients_.size() == 0 ? text : text + "\n" + clients_.text(rows - chunk_rows);
  }

 private:
  struct ClientRow {
    std::size_t bytes;
    std::vector<std::string> cells;
  };

  [[nodiscard]] std::int64_t per_second(std::size_t before, std::size_t after) const {
    return static_cast<std::int64_t>(static_cast<double>(change(before, after)) / seconds_);
  }

  [[nodiscard]] std::string growth(std::size_t before, std::size_t after) const {
    return styled(after > before ? TextStyle::kYellow : TextStyle::kFaint, size_change(per_second(before, after)));
  }

  [[nodiscard]] std::string refusals(const inspect::ChunkSummary& before, const inspect::ChunkSummary& after) const {
    const std::size_t earlier = before.ceiling_refusals + before.full_refusals + before.quota_refusals;
    const std::size_t later = after.ceiling_refusals + after.full_refusals + after.quota_refusals;
    if (later == earlier) return styled(TextStyle::kFaint, "0");
    return styled(TextStyle::kRed, std::to_string(std::max<std::int64_t>(per_second(earlier, later), 1)));
  }

  // Shortens a long name on a narrow terminal, so that the numbers stay visible.
  [[nodiscard]] std::string short_title(const inspect::ChunkSummary& chunk) const {
    return shortened(title_text(chunk), std::max(room_.columns, kNarrow) - kNarrow + 12);
  }

  void add_chunk(const inspect::ChunkReport& report, const inspect::ChunkReport* before) {
    const auto& [chunk, block_stats] = report;
    if (!block_stats) {
      chunks_.add({short_title(chunk), "", "-", "-", "-", "-", "-", "-"});
      notes_.add({styled(TextStyle::kRed, fmt::format("{}: {}", title_text(chunk), chunk.problem))});
      return;
    }
    attached_ += chunk.attached_clients;
    footprint_ += chunk.footprint;
    const bool is_active = chunk.state == inspect::ChunkState::kActive;
    chunks_.add({short_title(chunk), bar(use_of(report), room_.columns >= kWide ? 22 : 8), percent(use_of(report)),
                 format_size(chunk.limit()), format_size(block_stats->live.bytes),
                 before != nullptr ? growth(before->block_stats->live.bytes, block_stats->live.bytes) : "-",
                 before != nullptr ? refusals(before->summary, chunk) : "-",
                 is_active ? std::to_string(chunk.attached_clients) : state_text(chunk.state)});
    add_notes(chunk, before != nullptr ? &before->summary : nullptr);
    add_clients(chunk, *block_stats, before != nullptr ? &*before->block_stats : nullptr);
  }

  // A running holder of the mutex is reported only if it was also the holder in the previous sample.
  void add_notes(inspect::ChunkSummary chunk, const inspect::ChunkSummary* before) {
    const auto& holder = chunk.mutex_holder;
    const bool lingers = holder && before != nullptr && before->mutex_holder &&
                         before->mutex_holder->pid == holder->pid &&
                         before->mutex_holder->pid_namespace == holder->pid_namespace;
    if (holder && !holder->stopped && !lingers) chunk.mutex_holder.reset();
    for (const std::string& note : lock_notes(chunk))
      notes_.add({styled(TextStyle::kYellow, title_text(chunk) + ": " + note)});
  }

  void add_clients(const inspect::ChunkSummary& chunk, const inspect::BlockStats& block_stats,
                   const inspect::BlockStats* before) {
    std::map<inspect::ProcessKey, std::size_t> earlier;
    if (before != nullptr) {
      for (const inspect::ClientUse& use : before->clients) earlier[inspect::key_of(use.client)] = use.live.bytes;
    }
    for (const inspect::ClientUse& use : block_stats.clients) {
      client_rows_.push_back(
          {use.live.bytes,
           {pid_text(use.client), process_text(use.client), short_title(chunk), client_state_text(use.client),
            std::to_string(use.live.blocks), format_size(use.live.bytes),
            before != nullptr ? growth(earlier[inspect::key_of(use.client)], use.live.bytes) : "-",
            refusals_text(use.quota_refusals), container_text(use.client)}});
    }
  }

  static constexpr std::size_t kNarrow = 80;
  static constexpr std::size_t kWide = 100;

  TerminalSize room_;
  double seconds_;
  std::size_t attached_ = 0;
  std::size_t footprint_ = 0;
  Table notes_{{{""}}};
  Table chunks_{{{"CHUNK"},
                 {"FOOTPRINT"},
                 {"USE", Table::kRight},
                 {"LIMIT", Table::kRight},
                 {"LIVE", Table::kRight},
                 {"GROWTH/S", Table::kRight},
                 {"FAILS/S", Table::kRight},
                 {"CLIENTS", Table::kRight}}};
  Table clients_{{{"PID", Table::kRight},
                  {"PROCESS"},
                  {"CHUNK"},
                  {"STATE"},
                  {"BLOCKS", Table::kRight},
                  {"LIVE", Table::kRight},
                  {"GROWTH/S", Table::kRight},
                  Table::optional("REFUSED", Table::kRight),
                  Table::optional("CONTAINER")}};
  std::vector<ClientRow> client_rows_;
};

class Top final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.operands("CHUNK", chunks_, "only these chunks");
    arguments.option("--interval", "TIME", interval_, inspect::parse_duration, "between samples (default 1s)");
    arguments.option("--count", "N", count_, parse_count, "print N samples and end; 0 is no end");
    arguments.flag("--json", json_, "print each sample as one line: an array of what stats gives");
  }

  Status run() override {
    if (interval_ < std::chrono::milliseconds(10)) {
      throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "--interval: it must be at least 10ms");
    }
    take_sample();
    output_is_terminal() && !json_ && !count_ ? show_live() : print_samples(count_.value_or(1));
    return Status::kDone;
  }

 private:
  void take_sample() {
    before_ = std::exchange(now_, {shm::now(), report_on_chunks(chunks_, inspect::Depth::kBlockStats)});
    std::ranges::stable_sort(now_.chunks, std::greater(), use_of);
  }

  void show_live() {
    const std::string hint = fmt::format("  (every {}; q quits)", inspect::format_duration(interval_));
    Screen screen;
    shm::Duration next = shm::now() + interval_;
    for (Screen::Event event = Screen::Event::kRedraw; event != Screen::Event::kQuit; event = screen.wait_until(next)) {
      if (event == Screen::Event::kTimeIsUp) {
        take_sample();
        next = shm::now() + interval_;
      }
      Screen::draw(Frame(before_, now_, terminal_size()).text(hint));
    }
  }

  void print_samples(std::size_t count) {
    const TerminalSize room{output_is_terminal() ? terminal_size().columns : SIZE_MAX / 2, SIZE_MAX};
    for (std::size_t printed = 1;; ++printed) {
      print(json_ ? json_text(chunks_json(now_.chunks)) + "\n"
                  : (printed == 1 ? "" : "\n") + Frame(before_, now_, room).text(""));
      flush_output();
      if (printed == count || !output_is_read()) return;
      std::this_thread::sleep_for(interval_);
      take_sample();
    }
  }

  std::vector<std::string> chunks_;
  std::chrono::milliseconds interval_ = std::chrono::seconds(1);
  std::optional<std::size_t> count_;
  bool json_ = false;
  Sample before_;
  Sample now_;
};

const Registration<Top> top_verb({
    .name = "top",
    .summary = "watch all chunks and their clients",
    .details = "A live view of every chunk, the fullest first, and of their clients, by the bytes that they hold. "
               "GROWTH/S is the change in live bytes, and FAILS/S counts allocations that found no room or met a "
               "quota. REFUSED is how often a client has met its quota. Press q to end. If the output is not a "
               "terminal, it prints one sample.",
    .examples = {{"top", "watch everything"}, {"top orders --count 0 --interval 1m >> orders.log", "keep a record"}},
});

}  // namespace
}  // namespace spaces::cli
