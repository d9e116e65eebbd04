#include "cli/output/formatting.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "cli/output/terminal.hpp"
#include "inspect/pid_selector.hpp"
#include "shm/accounts.hpp"

namespace spaces::cli {

std::string size_or_dash(std::optional<std::size_t> bytes) { return bytes ? format_size(*bytes) : "-"; }

std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string percent(double share) { return fmt::format("{:.0f}%", share * 100); }

double share_of(std::size_t part, std::size_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

std::string size_change(std::int64_t bytes) {
  if (bytes == 0) return "0";
  return (bytes > 0 ? "+" : "-") + format_size(static_cast<std::size_t>(std::abs(bytes)));
}

std::int64_t change(std::size_t before, std::size_t after) { return static_cast<std::int64_t>(after - before); }

std::string age_of(shm::WallTime time) {
  const auto now = static_cast<std::int64_t>(shm::wall_time());
  return inspect::format_duration(
      std::chrono::seconds(now - std::clamp<std::int64_t>(static_cast<std::int64_t>(time), 0, now)));
}

std::string address_text(shm::Address base, std::size_t offset) {
  return fmt::format("{:#x}", static_cast<std::uint64_t>(base) + offset);
}

std::string user_text(uid_t user) {
  const shm::AccountName name = shm::user_name(user);
  return name[0] != '\0' ? inspect::printable(name.data()) : std::to_string(user);
}

std::string title_text(const inspect::ChunkSummary& chunk) { return inspect::printable(chunk.title()); }

std::string state_text(inspect::ChunkState state) {
  using enum inspect::ChunkState;
  const std::string_view name = inspect::name_of(state);
  if (state == kUnreadable) return styled(TextStyle::kRed, name);
  return state == kAbandoned || state == kRemoved ? styled(TextStyle::kYellow, name) : std::string(name);
}

std::string pid_text(const std::optional<inspect::Client>& client) {
  if (!client) return "-";
  if (client->local_pid) return std::to_string(*client->local_pid);
  return (client->foreign ? "ns:" : "") + std::to_string(client->pid());
}

std::string container_text(const std::optional<inspect::Client>& client) {
  if (!client) return {};
  // No client of a dump is foreign or has a local pid, and only their namespaces tell equal pids apart.
  const bool is_in_dump = !client->foreign && !client->local_pid;
  if (!client->foreign && !(is_in_dump && client->pid_namespace)) return {};
  const std::string selector = inspect::selector_of(*client).text();
  return client->host.empty() ? selector : fmt::format("{} ({})", selector, inspect::printable(client->host));
}

std::string quota_text(const std::optional<inspect::Client>& client) {
  return client && client->attached && client->quota ? format_size(*client->quota) : "";
}

std::string refusals_text(std::uint64_t refusals) {
  return refusals == 0 ? "" : styled(TextStyle::kRed, std::to_string(refusals));
}

std::string process_text(const std::optional<inspect::Client>& client) {
  return client && !client->name.empty() ? inspect::printable(client->name) : "-";
}

std::string client_state_text(const std::optional<inspect::Client>& client) {
  if (client && client->attached) return client->foreign && !client->alive.has_value() ? "unknown" : "attached";
  if (client && client->alive == true) return "detached";
  return client && client->awaits_reap ? styled(TextStyle::kRed, "dead") : styled(TextStyle::kFaint, "gone");
}

std::vector<std::string> lock_notes(const inspect::ChunkSummary& chunk) {
  std::vector<std::string> notes;
  if (const auto& holder = chunk.lock_holder) {
    notes.push_back(fmt::format("the chunk's lock is held{} by {}",
                                holder->since ? " for " + age_of(*holder->since) : "", describe(*holder)));
  }
  if (chunk.mutex_holder) notes.push_back("the allocator's mutex is held by " + describe(*chunk.mutex_holder));
  if (chunk.awaits_repair) notes.emplace_back("a process died inside the allocator; the next writer repairs the chunk");
  return notes;
}

std::vector<std::string> memory_notes(const inspect::ChunkSummary& chunk) {
  if (chunk.header_is_damaged) return {"its header is damaged, so these figures mean nothing; see `spacesctl check`"};
  if (chunk.uncounted_bytes == 0) return {};
  return {
      fmt::format("{} more is resident than the footprint counts, as after a client's mlockall; `spacesctl shrink` "
                  "gives it back once no process has it locked",
                  format_size(chunk.uncounted_bytes))};
}

void warn_of_locks(const inspect::ChunkView& view) {
  const region::Header& header = view.tables().header();
  const auto sequences = [&] { return std::pair(header.work.sequence.load(), header.locks_taken.load()); };
  const auto before = sequences();
  inspect::ChunkSummary chunk = summarize(view, std::nullopt);
  if (lock_notes(chunk).empty()) return;
  shm::sleep_for(std::chrono::milliseconds(100));
  if (sequences().first != before.first || !owner_of(view.tables(), region::LockKind::kAllocator))
    chunk.mutex_holder.reset();
  if (sequences().second != before.second || !owner_of(view.tables(), region::LockKind::kChunk))
    chunk.lock_holder.reset();
  for (const std::string& note : lock_notes(chunk)) warn(note);
}

}  // namespace spaces::cli
