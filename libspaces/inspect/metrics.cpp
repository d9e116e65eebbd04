#include "inspect/metrics.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::inspect {
namespace {

constexpr Metric kReadable{"spaces_chunk_readable", "0 if the chunk is unfinished, ruined or of another format."};

// Escapes a label's value. The Prometheus format escapes only three characters, so a name with other control characters
// is given in its printable form. A name that already looks like a printable form is converted too, so that different
// names stay different.
std::string label_value(std::string_view bytes) {
  std::string plain(bytes);
  std::erase_if(plain, [](char byte) { return byte == '\\' || byte == '\n'; });
  const bool is_plain =
      printable(plain) == plain && valid_utf8(bytes) == bytes && bytes.find("\\x") == std::string_view::npos;
  std::string value;
  for (const char byte : is_plain ? std::string(bytes) : printable(bytes)) {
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

void add_summary_metrics(MetricsText& text, const Labels& labels, const ChunkSummary& chunk) {
  const auto put = [&](std::string_view name, std::optional<std::uint64_t> value, std::string_view help) {
    if (value) text.add({name, help}, labels, *value);
  };
  put("spaces_chunk_abandoned", chunk.state == ChunkState::kAbandoned, "1 if its clients all died and left it behind.");
  put("spaces_chunk_size_bytes", chunk.size, "Size of the chunk's range.");
  put("spaces_chunk_ceiling_bytes", chunk.ceiling, "Bound on the footprint; absent if there is none.");
  put("spaces_chunk_limit_bytes", chunk.limit(), "The ceiling, or else the size.");
  put("spaces_chunk_footprint_bytes", chunk.footprint, "Metadata in use, slabs, and free pages not yet given back.");
  put("spaces_chunk_idle_bytes", chunk.idle_bytes, "Free pages not yet given back.");
  put("spaces_chunk_resident_bytes", chunk.resident, "The kernel's count, in memory or swap.");
  put("spaces_chunk_clients", chunk.attached_clients, "Processes attached.");
  put("spaces_chunk_dead_clients", static_cast<std::size_t>(std::ranges::count_if(chunk.clients, &Client::awaits_reap)),
      "Clients that are gone and not yet reaped.");
  put("spaces_chunk_repairs_total", chunk.repairs, "Repairs after a death inside the allocator.");
  constexpr Metric kRefusals{"spaces_chunk_refusals_total", "Allocations that failed for lack of room."};
  text.add(kRefusals, with(labels, "reason", "ceiling"), chunk.ceiling_refusals);
  text.add(kRefusals, with(labels, "reason", "full"), chunk.full_refusals);
  put("spaces_chunk_quota_bytes", chunk.quota, "Bound on each client's live bytes; absent if there is none.");
  put("spaces_chunk_quota_refusals_total", chunk.quota_refusals, "Calls that failed at a client's quota.");
  put("spaces_chunk_lock_held_seconds", seconds_held(chunk.lock_holder), "How long spaces_chunk_lock has been held.");
}

void add_block_metrics(MetricsText& text, const Labels& labels, const BlockStats& block_stats) {
  text.add({"spaces_chunk_live_blocks", "Blocks allocated."}, labels, block_stats.live.blocks);
  text.add({"spaces_chunk_live_bytes", "Bytes in allocated blocks."}, labels, block_stats.live.bytes);
  text.add({"spaces_chunk_leased_bytes", "Bytes in leased blocks."}, labels, block_stats.leased.bytes);
  text.add({"spaces_chunk_largest_free_run_bytes", "The longest run of pages in no slab."}, labels,
           block_stats.largest_free_run);
  text.add_real({"spaces_chunk_fragmentation_ratio", "The share of the slabs' bytes that is in no live block."}, labels,
                block_stats.fragmentation());
  // Processes are grouped by name, since a series for each pid would make the number of series grow without bound.
  std::map<std::string, std::size_t> by_name;
  for (const ClientUse& use : block_stats.clients) by_name[use.client ? use.client->name : ""] += use.live.bytes;
  for (const auto& [name, bytes] : by_name) {
    text.add({"spaces_process_live_bytes", "Bytes in blocks allocated by processes of this name."},
             with(labels, "process", name), bytes);
  }
  std::map<std::string, std::uint64_t> refusals_by_name;
  for (const ClientUse& use : block_stats.clients) {
    if (use.client && use.quota_refusals != 0) refusals_by_name[use.client->name] += use.quota_refusals;
  }
  for (const auto& [name, refusals] : refusals_by_name) {
    text.add({"spaces_process_quota_refusals", "Refusals at a quota, of the listed clients of this name."},
             with(labels, "process", name), refusals);
  }
}

}  // namespace

Labels chunk_labels(std::string_view title, shm::Key key) {
  return {{"chunk", std::string(title)}, {"key", format_key(key)}};
}

void MetricsText::add(const Metric& metric, const Labels& labels, std::uint64_t value) {
  add_sample(metric, labels, std::to_string(value));
}

void MetricsText::add_real(const Metric& metric, const Labels& labels, double value) {
  add_sample(metric, labels, fmt::format("{}", value));
}

void MetricsText::add(const ChunkReport& chunk) {
  // A removed chunk is left out, because its replacement has the same labels and a series may appear only once.
  if (chunk.summary.state == ChunkState::kRemoved) return;
  const Labels labels = chunk_labels(chunk.summary.title(), chunk.summary.key);
  if (!chunk.summary.problem.empty() || chunk.summary.header_is_damaged) return add_unreadable(labels);
  add(kReadable, labels, 1);
  add_summary_metrics(*this, labels, chunk.summary);
  if (chunk.block_stats) add_block_metrics(*this, labels, *chunk.block_stats);
}

void MetricsText::add_unreadable(const Labels& labels) { add(kReadable, labels, 0); }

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
