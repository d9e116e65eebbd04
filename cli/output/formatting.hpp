#pragma once

#include <optional>
#include <string>
#include <vector>

#include "inspect/block_stats.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

// These functions format the inspector's values for a table or a sentence. Every result is safe to print, and an absent
// value becomes "-".
namespace spaces::cli {

using inspect::format_size;

std::string size_or_dash(std::optional<std::size_t> bytes);
// Formats a count with its noun, as in "1 block" or "2 blocks".
std::string counted(std::size_t count, std::string_view noun);
std::string percent(double share);
double share_of(std::size_t part, std::size_t whole);
// Formats a change in size, as in "+1.50 MiB", "-16 B" or "0".
std::string size_change(std::int64_t bytes);
std::int64_t change(std::size_t before, std::size_t after);
// Formats how long ago `time` was, as in "3m05s".
std::string age_of(shm::WallTime time);
std::string address_text(shm::Address base, std::size_t offset = 0);

std::string user_text(uid_t user);
std::string title_text(const inspect::ChunkSummary& chunk);
std::string state_text(inspect::ChunkState state);

// Returns the client's pid as this PID namespace knows it, or "ns:" and its own pid if it has no known pid here.
std::string pid_text(const std::optional<inspect::Client>& client);
// Returns text such as "1@4026532301 (web-7)", which is the client's own pid, its PID namespace and its host name. It
// is empty for a client of this namespace.
std::string container_text(const std::optional<inspect::Client>& client);
// Returns an empty string if the client has no quota.
std::string quota_text(const std::optional<inspect::Client>& client);
// Returns an empty string for 0.
std::string refusals_text(std::uint64_t refusals);
std::string process_text(const std::optional<inspect::Client>& client);
// Returns "attached", "unknown" (it has not detached, and may be dead), "detached" (it still runs), "dead" (it died
// attached, and is not reaped yet) or "gone".
std::string client_state_text(const std::optional<inspect::Client>& client);

// Returns sentences that say who holds the chunk's locks, and whether a repair is due.
std::vector<std::string> lock_notes(const inspect::ChunkSummary& chunk);
// Returns sentences that say why the footprint differs from the memory that the chunk really holds, if it does.
std::vector<std::string> memory_notes(const inspect::ChunkSummary& chunk);
// Prints the lock notes on standard error, but leaves out a lock that is only held briefly.
void warn_of_locks(const inspect::ChunkView& view);

}  // namespace spaces::cli
