#include "cli/output/json.hpp"

#include "cli/output/formatting.hpp"
#include "cli/output/terminal.hpp"

namespace spaces::cli {
namespace {

constexpr bool kOnlyAscii = true;

Json client_json(const std::optional<inspect::Client>& client) {
  Json json = process_json(client);
  json["foreign"] = client && client->foreign;
  json["attached"] = client && client->attached;
  json["uid"] = client ? Json(client->user) : Json();
  json["since"] = client ? Json(client->since) : Json();
  json["quota"] = client ? or_null(client->quota) : Json();
  json["quota_refusals"] = client ? client->quota_refusals : 0;
  return json;
}

Json holder_json(const std::optional<inspect::LockHolder>& holder) {
  if (!holder) return {};
  Json json;
  json["pid"] = holder->pid;
  json["local_pid"] = or_null(holder->local_pid);
  json["pid_namespace"] = or_null(holder->pid_namespace);
  json["host"] = text_json(holder->host);
  json["name"] = text_json(holder->name);
  json["foreign"] = holder->foreign;
  json["stopped"] = holder->stopped;
  json["since"] = or_null(holder->since);
  return json;
}

Json header_json(const inspect::ChunkSummary& chunk) {
  Json json;
  json["ceiling"] = or_null(chunk.ceiling);
  json["footprint"] = chunk.footprint;
  json["idle_bytes"] = chunk.idle_bytes;
  json["repairs"] = chunk.repairs;
  json["ceiling_refusals"] = chunk.ceiling_refusals;
  json["full_refusals"] = chunk.full_refusals;
  json["quota"] = or_null(chunk.quota);
  json["quota_refusals"] = chunk.quota_refusals;
  json["format"] = chunk.format;
  json["persistent"] = chunk.persistent;
  json["address"] = address_text(chunk.address);
  json["page_size"] = chunk.page_size;
  json["created"] = chunk.created;
  add_locks(json, chunk);
  return json;
}

void add_live(Json& json, const inspect::BlockTotal& live) {
  json["live_blocks"] = live.blocks;
  json["live_bytes"] = live.bytes;
}

void add_leased(Json& json, const inspect::BlockTotal& leased) {
  json["leased_blocks"] = leased.blocks;
  json["leased_bytes"] = leased.bytes;
}

void add_block_stats(Json& json, const inspect::BlockStats& block_stats) {
  add_live(json, block_stats.live);
  add_leased(json, block_stats.leased);
  json["slab_bytes"] = block_stats.slab_bytes;
  json["fragmentation"] = block_stats.fragmentation();
  json["largest_free_run"] = block_stats.largest_free_run;
  json["size_classes"] = Json::array();
  for (const inspect::ClassUse& use : block_stats.classes) {
    Json& entry = json["size_classes"].emplace_back();
    entry["size"] = or_null(use.block_size);
    add_live(entry, use.live);
    entry["free_blocks"] = use.free_blocks;
    entry["slabs"] = use.slabs;
    entry["slab_bytes"] = use.slab_bytes;
  }
  json["clients"] = Json::array();
  for (const inspect::ClientUse& use : block_stats.clients) {
    Json& entry = json["clients"].emplace_back(client_json(use.client));
    entry["quota_refusals"] = use.quota_refusals;
    add_live(entry, use.live);
    add_leased(entry, use.leased);
  }
}

}  // namespace

Json text_json(std::string_view bytes) { return bytes.empty() ? Json() : Json(inspect::valid_utf8(bytes)); }

Json pid_json(const std::optional<inspect::Client>& client) {
  Json json;
  json["pid"] = client ? Json(client->pid()) : Json();
  json["local_pid"] = client ? or_null(client->local_pid) : Json();
  json["pid_namespace"] = client ? or_null(client->pid_namespace) : Json();
  return json;
}

Json process_json(const std::optional<inspect::Client>& client) {
  Json json = pid_json(client);
  json["host"] = client ? text_json(client->host) : Json();
  json["name"] = client ? text_json(client->name) : Json();
  json["alive"] = client ? or_null(client->alive) : Json();
  return json;
}

Json identity_json(const inspect::ChunkSummary& chunk) {
  Json json;
  json["name"] = text_json(chunk.name);
  json["key"] = chunk.key != shm::Key::kPrivate ? Json(inspect::format_key(chunk.key)) : Json();
  json["id"] = or_null(chunk.segment);
  json["path"] = text_json(chunk.path);
  return json;
}

Json chunk_json(const inspect::ChunkReport& chunk) {
  const inspect::ChunkSummary& summary = chunk.summary;
  Json json = identity_json(summary);
  json["state"] = inspect::name_of(summary.state);
  json["abandoned"] = summary.state == inspect::ChunkState::kAbandoned;
  json["problem"] = text_json(summary.problem);
  json["uid"] = summary.ownership.user;
  json["gid"] = summary.ownership.group;
  json["mode"] = inspect::format_mode(summary.ownership.mode);
  json["size"] = summary.size;
  json["resident"] = or_null(summary.resident);
  const Json header = header_json(summary);
  for (const auto& field : header.items()) json[field.key()] = summary.problem.empty() ? field.value() : Json();
  if (chunk.block_stats) {
    add_block_stats(json, *chunk.block_stats);
  } else {
    json["clients"] = Json::array();
    for (const inspect::Client& client : summary.clients) json["clients"].push_back(client_json(client));
  }
  return json;
}

Json chunks_json(std::span<const inspect::ChunkReport> chunks) {
  Json json = Json::array();
  for (const inspect::ChunkReport& chunk : chunks) json.push_back(chunk_json(chunk));
  return json;
}

void add_locks(Json& json, const inspect::ChunkSummary& chunk) {
  json["mutex_holder"] = holder_json(chunk.mutex_holder);
  json["lock_holder"] = holder_json(chunk.lock_holder);
  json["awaits_repair"] = chunk.awaits_repair;
}

std::string json_text(const Json& json) { return json.dump(-1, ' ', kOnlyAscii); }

void print_json(const Json& json) { print(json.dump(output_is_terminal() ? 2 : -1, ' ', kOnlyAscii) + "\n"); }

}  // namespace spaces::cli
