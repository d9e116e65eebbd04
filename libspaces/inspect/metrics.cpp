#include "inspect/metrics.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::inspect {
namespace {

// The format escapes three characters. A name with others that a terminal would obey is given in its printable form,
// which keeps different names different.
std::string label_value(std::string_view bytes) {
  std::string plain(bytes);
  std::erase_if(plain, [](char byte) { return byte == '\\' || byte == '\n'; });
  std::string value;
  for (const char byte :
       printable(plain) == plain && valid_utf8(bytes) == bytes ? std::string(bytes) : printable(bytes)) {
    if (byte == '\\' || byte == '"' || byte == '\n') value += '\\';
    value += byte == '\n' ? 'n' : byte;
  }
  return value;
}

Labels with(Labels labels, std::string_view name, std::string value) {
  labels.emplace_back(name, std::move(value));
  return labels;
}

std::uint64_t seconds_held(const std::optional<LockHolder>& holder) {
  if (!holder || !holder->since) return 0;
  const auto since = static_cast<std::uint64_t>(*holder->since);
  const auto now = static_cast<std::uint64_t>(shm::wall_time());
  return now - std::min(now, since);
}

}  // namespace

ChunkFigures ChunkFigures::of(const ChunkReport& chunk) {
  const auto& [summary, census] = chunk;
  ChunkFigures figures;
  figures.readable = summary.problem.empty();
  figures.abandoned = summary.state == ChunkState::kAbandoned;
  figures.size = summary.size;
  figures.ceiling = summary.ceiling;
  figures.footprint = summary.footprint;
  figures.idle_bytes = summary.idle_bytes;
  figures.resident = summary.resident;
  figures.clients = summary.attached_clients;
  figures.dead_clients = static_cast<std::size_t>(std::ranges::count_if(summary.clients, &Client::awaits_reap));
  figures.repairs = summary.repairs;
  figures.ceiling_refusals = summary.ceiling_refusals;
  figures.full_refusals = summary.full_refusals;
  figures.lock_held_seconds = seconds_held(summary.lock_holder);
  if (census) figures.blocks = {census->live, census->leased, census->largest_free_run, census->fragmentation()};
  return figures;
}

Labels chunk_labels(std::string_view title, shm::Key key) {
  return {{"chunk", std::string(title)}, {"key", format_key(key)}};
}

void MetricsText::add(const Metric& metric, const Labels& labels, std::uint64_t value) {
  add_sample(metric, labels, std::to_string(value));
}

void MetricsText::add_real(const Metric& metric, const Labels& labels, double value) {
  add_sample(metric, labels, fmt::format("{}", value));
}

void MetricsText::add(const Labels& labels, const ChunkFigures& chunk) {
  const auto put = [&](std::string_view name, std::optional<std::uint64_t> value, std::string_view help) {
    if (value) add({name, help}, labels, *value);
  };
  put("spaces_chunk_readable", chunk.readable, "0 if the chunk is unfinished, ruined or of another format.");
  if (!chunk.readable) return;
  put("spaces_chunk_abandoned", chunk.abandoned, "1 if its clients all died and left it behind.");
  put("spaces_chunk_size_bytes", chunk.size, "Size of the chunk's range.");
  put("spaces_chunk_ceiling_bytes", chunk.ceiling, "Bound on the footprint; absent if there is none.");
  put("spaces_chunk_limit_bytes", std::min(chunk.ceiling.value_or(chunk.size), chunk.size),
      "The ceiling, or else the size.");
  put("spaces_chunk_footprint_bytes", chunk.footprint, "Metadata in use, slabs, and free pages not yet given back.");
  put("spaces_chunk_idle_bytes", chunk.idle_bytes, "Free pages not yet given back.");
  put("spaces_chunk_resident_bytes", chunk.resident, "The kernel's count, in memory or swap.");
  put("spaces_chunk_clients", chunk.clients, "Processes attached.");
  put("spaces_chunk_dead_clients", chunk.dead_clients, "Clients that are gone and not yet reaped.");
  put("spaces_chunk_repairs_total", chunk.repairs, "Repairs after a death inside the allocator.");
  constexpr Metric kRefusals{"spaces_chunk_refusals_total", "Allocations that failed for lack of room."};
  add(kRefusals, with(labels, "reason", "ceiling"), chunk.ceiling_refusals);
  add(kRefusals, with(labels, "reason", "full"), chunk.full_refusals);
  put("spaces_chunk_lock_held_seconds", chunk.lock_held_seconds, "How long spaces_chunk_lock has been held.");
  if (!chunk.blocks) return;
  put("spaces_chunk_live_blocks", chunk.blocks->live.blocks, "Blocks allocated.");
  put("spaces_chunk_live_bytes", chunk.blocks->live.bytes, "Bytes in allocated blocks.");
  put("spaces_chunk_leased_bytes", chunk.blocks->leased.bytes, "Bytes in leased blocks.");
  put("spaces_chunk_largest_free_run_bytes", chunk.blocks->largest_free_run, "The longest run of pages in no slab.");
  add_real({"spaces_chunk_fragmentation_ratio", "The share of the slabs' bytes that is in no live block."}, labels,
           chunk.blocks->fragmentation);
}

void MetricsText::add(const ChunkReport& chunk) {
  // Its successor has the same labels, and a series may appear only once.
  if (chunk.summary.state == ChunkState::kRemoved) return;
  const Labels labels = chunk_labels(chunk.summary.title(), chunk.summary.key);
  add(labels, ChunkFigures::of(chunk));
  if (!chunk.census) return;
  // By name, since a series for every pid would grow without bound.
  std::map<std::string, std::size_t> by_name;
  for (const ClientUse& use : chunk.census->clients) by_name[use.client ? use.client->name : ""] += use.live.bytes;
  for (const auto& [name, bytes] : by_name) {
    add({"spaces_process_live_bytes", "Bytes in blocks allocated by processes of this name."},
        with(labels, "process", name), bytes);
  }
}

void MetricsText::add_sample(const Metric& metric, const Labels& labels, std::string_view value) {
  auto family = std::ranges::find(families_, metric.name, &Family::name);
  if (family == families_.end()) {
    const std::string heading = fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", metric.name, metric.help,
                                            metric.name.ends_with("_total") ? "counter" : "gauge");
    family = families_.insert(family, {std::string(metric.name), heading});
  }
  std::string pairs;
  for (const auto& [name, bytes] : labels) {
    pairs += fmt::format("{}{}=\"{}\"", pairs.empty() ? "{" : ",", name, label_value(bytes));
  }
  family->text += fmt::format("{}{}{} {}\n", metric.name, pairs, pairs.empty() ? "" : "}", value);
}

std::string MetricsText::text() const {
  std::string all;
  for (const Family& family : families_) all += family.text;
  return all;
}

}  // namespace spaces::inspect
