#include <fmt/core.h>

#include <set>

#include "cli/command/admin_process.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/table.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/pid_selector.hpp"
#include "inspect/roots.hpp"

namespace spaces::cli {
namespace {

constexpr std::string_view kPointerWarning =
    "Spaces cannot know who still points to these blocks. A process that uses one after it is freed corrupts the "
    "chunk's data.";

// What the departed processes that have one pid left in a chunk. There are several only if the pid was reused.
struct Leftovers {
  inspect::Client client;  // the last of them to attach
  std::vector<region::DepartedClient> slots;
  bool awaits_reap = false;
  std::vector<inspect::ClientUse> uses;
  inspect::BlockTotal live;
  inspect::BlockTotal leased;
};

void require_departed(const inspect::Client& client) {
  if (!client.attached && client.alive != true) return;
  const char* const state = !client.alive     ? "is not known to be dead: this PID namespace cannot tell"
                            : client.attached ? "is attached"
                                              : "has detached, but still runs";
  throw inspect::Error(SPACES_ERR_BUSY, fmt::format("{} {}; only the blocks of a process that has ended can be freed",
                                                    describe(client), state));
}

void require_no_root(const inspect::ChunkView& view, const Leftovers& left) {
  for (const inspect::RootSummary& root : read_roots(view)) {
    if (!root.client || std::ranges::count(left.slots, root.client->id, &region::DepartedClient::id) == 0) continue;
    throw inspect::Error(SPACES_ERR_CONFLICT,
                         fmt::format("root {} points to a block of {}, so its blocks are in use; nothing was freed",
                                     inspect::quote(root.name), describe(left.client)));
  }
}

// Throws unless the blocks may be freed.
Leftovers find_leftovers(const inspect::ChunkView& view, const inspect::PidSelector& pid) {
  // The tickets are read first. If a slot changes hands after that, its ticket is out of date and nothing is freed.
  std::vector<region::Ticket> tickets(region::kMaxClients + 1);
  for (const region::ClientSlot& slot : view.tables().clients()) {
    tickets.at(static_cast<std::size_t>(view.tables().id_of(slot))) = slot.ended.load();
  }
  const std::vector<inspect::Client> clients = select_clients(read_all_clients(view), pid);
  if (clients.empty()) {
    throw inspect::Error(SPACES_ERR_NOT_FOUND,
                         fmt::format("{} has no client with pid {}; `spacesctl stats` shows who holds its blocks",
                                     view.label(), pid.text()));
  }
  Leftovers left;
  left.client = *std::ranges::max_element(clients, {}, &inspect::Client::since);
  std::set<inspect::ProcessKey> processes;
  for (const inspect::Client& client : clients) {
    require_departed(client);
    left.slots.push_back({client.id, tickets.at(static_cast<std::size_t>(client.id))});
    left.awaits_reap |= client.awaits_reap;
    processes.insert(inspect::key_of(client));
  }
  require_no_root(view, left);
  for (const inspect::ClientUse& use : count_blocks(view).clients) {
    if (use.live.blocks == 0 || !processes.contains(key_of(use.client))) continue;
    left.uses.push_back(use);
    left.live += use.live;
    left.leased += use.leased;
  }
  return left;
}

std::string leftovers_text(const Leftovers& left) {
  constexpr std::size_t kMostRows = 20;
  Table table({{"PID", Table::kRight},
               {"PROCESS"},
               {"SIZE", Table::kRight},
               {"LEASED"},
               {"BLOCKS", Table::kRight},
               {"BYTES", Table::kRight}});
  for (inspect::ClientUse use : left.uses) {
    std::ranges::stable_sort(use.sizes, std::greater(), [](const inspect::SizeUse& size) { return size.live.bytes; });
    for (const inspect::SizeUse& size : use.sizes) {
      table.add({pid_text(use.client), process_text(use.client), format_size(size.block_size),
                 size.leased ? "yes" : "no", std::to_string(size.live.blocks), format_size(size.live.bytes)});
    }
  }
  std::string text = fmt::format("{} left {} ({})\n", describe(left.client), counted(left.live.blocks, "block"),
                                 format_size(left.live.bytes));
  if (left.uses.size() > 1) text += fmt::format("{} processes had that pid, and all are counted\n", left.uses.size());
  return left.uses.empty() ? text : fmt::format("{}{}{}\n", text, table.text(kMostRows), kPointerWarning);
}

class Free final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.option("--pid", "PID", pid_, inspect::parse_pid_selector, "the process that ended: PID or PID@NAMESPACE")
        .required();
    arguments.flag("--yes", yes_, "free its blocks");
    arguments.timeout(timeout_);
    arguments.json(json_);
  }

  Status run() override {
    const WritableChunk found = WritableChunk::find(chunk_);
    require_valid(found);
    const Leftovers left = find_leftovers(found.view(), pid_);
    const bool has_blocks = left.live.blocks != 0;
    if (!json_) print(leftovers_text(left));
    if (json_ && has_blocks) warn(kPointerWarning);
    const std::size_t freed = yes_ && has_blocks ? free(found, left) : 0;
    const inspect::ChunkSummary chunk = summarize(found.view(), std::nullopt);
    if (json_) {
      Json json = identity_json(chunk);
      json.update({{"client", process_json(left.client)},
                   {"live_blocks", left.live.blocks},
                   {"live_bytes", left.live.bytes},
                   {"leased_blocks", left.leased.blocks},
                   {"freed_blocks", freed},
                   {"footprint", chunk.footprint}});
      print_json(json);
    } else if (has_blocks && yes_) {
      print(fmt::format("freed {}; the footprint of {} is {}\n", counted(freed, "block"), inspect::quote(chunk.title()),
                        format_size(chunk.footprint)));
    } else if (has_blocks) {
      print("nothing was freed; --yes frees them\n");
    }
    return Status::kDone;
  }

 private:
  // A reap frees the leased blocks. It also gives the slots new tickets, so they are then read again.
  [[nodiscard]] std::size_t free(const WritableChunk& found, const Leftovers& seen) const {
    std::vector<region::DepartedClient> slots = seen.slots;
    if (seen.awaits_reap) {
      run_as_admin(found, timeout_, std::mem_fn(&region::AdminHandle::reap));
      slots = find_leftovers(found.view(), selector_of(seen.client)).slots;
    }
    return seen.leased.blocks + run_as_admin(found, timeout_, [&](const region::AdminHandle& admin) {
             base::Fault fault;
             if (const std::optional<std::size_t> freed = admin.free_blocks_of(slots, fault)) return *freed;
             throw inspect::Error(fault);
           });
  }

  std::string chunk_;
  inspect::PidSelector pid_;
  std::chrono::milliseconds timeout_{};
  bool yes_ = false;
  bool json_ = false;
};

const Registration<Free> free_verb({
    .name = "free",
    .group = VerbInfo::Group::kWrites,
    .summary = "show the blocks that an ended client left, and free them with --yes",
    .details =
        "Shows the blocks that one client left when it ended, and frees them only with --yes. Spaces cannot know "
        "who still points to them, so be sure that no other process uses them. It refuses if the process still "
        "runs or may, or if a root points into one of the blocks. A block that another process has claimed "
        "stays, and so do the library's own.",
    .examples = {{"free orders --pid 4242", "see what would go"}, {"free orders --pid 4242 --yes", "free it"}},
});

}  // namespace
}  // namespace spaces::cli
