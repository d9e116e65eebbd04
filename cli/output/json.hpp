#pragma once

#include <nlohmann/json.hpp>
#include <optional>
#include <span>

#include "inspect/block_stats.hpp"

// These functions build the JSON that several verbs share. Scripts rely on each field's name and meaning, so add fields
// but never change one.
namespace spaces::cli {

using Json = nlohmann::ordered_json;

template <typename T>
Json or_null(const std::optional<T>& value) {
  return value ? Json(*value) : Json();
}

// Converts any bytes to a JSON string, or to null if there are none.
Json text_json(std::string_view bytes);

// Returns an object with `pid`, `local_pid` and `pid_namespace`.
Json pid_json(const std::optional<inspect::Client>& client);
// Returns an object with the fields of pid_json, and `host`, `name` and `alive`.
Json process_json(const std::optional<inspect::Client>& client);
// Returns an object with `name`, `key`, `id` and `path`.
Json identity_json(const inspect::ChunkSummary& chunk);
// Returns the object that `list` prints, or the one that `stats` prints if the report has block statistics.
Json chunk_json(const inspect::ChunkReport& chunk);
Json chunks_json(std::span<const inspect::ChunkReport> chunks);
// Adds `mutex_holder`, `lock_holder` and `awaits_repair`.
void add_locks(Json& json, const inspect::ChunkSummary& chunk);

// Formats JSON on one line, in ASCII.
std::string json_text(const Json& json);
// Prints JSON in ASCII. It is indented on a terminal, and on one line elsewhere.
void print_json(const Json& json);

}  // namespace spaces::cli
