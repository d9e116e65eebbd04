#pragma once

#include <nlohmann/json.hpp>
#include <optional>
#include <span>

#include "inspect/block_stats.hpp"

// The JSON that several verbs share. A field's name and meaning are promises: add to them, and change none.
namespace spaces::cli {

using Json = nlohmann::ordered_json;

template <typename T>
Json or_null(const std::optional<T>& value) {
  return value ? Json(*value) : Json();
}

// Any bytes; null if there are none.
Json text_json(std::string_view bytes);

// `pid`, `name` and `alive`.
Json process_json(const std::optional<inspect::Client>& client);
// `name`, `key`, `id` and `path`.
Json identity_json(const inspect::ChunkSummary& chunk);
// What `list` gives, and with a census what `stats` gives.
Json chunk_json(const inspect::ChunkReport& chunk);
Json chunks_json(std::span<const inspect::ChunkReport> chunks);
// Adds `mutex_holder`, `lock_holder` and `awaits_repair`.
void add_locks(Json& json, const inspect::ChunkSummary& chunk);

// On one line, in ASCII.
std::string json_text(const Json& json);
// The same, but indented on a terminal.
void print_json(const Json& json);

}  // namespace spaces::cli
