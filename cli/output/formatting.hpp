#pragma once

#include <optional>
#include <string>
#include <vector>

#include "inspect/block_stats.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

// How the inspector's values read in a table or a sentence. All of it is safe to print, and what is absent is "-".
namespace spaces::cli {

using inspect::format_size;

std::string size_or_dash(std::optional<std::size_t> bytes);
// "1 block", "2 blocks".
std::string counted(std::size_t count, std::string_view noun);
std::string percent(double share);
double share_of(std::size_t part, std::size_t whole);
// "+1.50 MiB", "-16 B", "0".
std::string size_change(std::int64_t bytes);
std::int64_t change(std::size_t before, std::size_t after);
// "3m05s".
std::string age_of(shm::WallTime time);
std::string address_text(shm::Address base, std::size_t offset = 0);

std::string user_text(uid_t user);
std::string title_text(const inspect::ChunkSummary& chunk);
std::string state_text(inspect::ChunkState state);

std::string pid_text(const std::optional<inspect::Client>& client);
std::string process_text(const std::optional<inspect::Client>& client);
// "attached", "detached" (it runs on), "dead" (it died attached, and is not reaped yet) or "gone".
std::string client_state_text(const std::optional<inspect::Client>& client);

// Sentences on who holds the chunk's locks, and on a repair that is due.
std::vector<std::string> lock_notes(const inspect::ChunkSummary& chunk);
// Why the footprint is not what the chunk really holds, if it is not.
std::vector<std::string> memory_notes(const inspect::ChunkSummary& chunk);
// Puts them on standard error, unless a lock is only changing hands as it should.
void warn_of_locks(const inspect::ChunkView& view);

}  // namespace spaces::cli
