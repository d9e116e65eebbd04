#include "config/parser.hpp"

#include <fmt/format.h>
#include <sys/stat.h>
#include <toml++/toml.h>

#include <algorithm>
#include <charconv>
#include <functional>
#include <map>

#include "base/names.hpp"
#include "config/accounts.hpp"
#include "config/config_text.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"
#include "region/attach/create.hpp"

namespace spaces::config {
namespace {

using inspect::format_size;
using inspect::quote;

constexpr std::size_t kMostChunks = 1024;  // each chunk needs a worker process
constexpr std::chrono::milliseconds kShortestInterval{10};
constexpr std::chrono::hours kLongestInterval{1};

// The functions that read values throw only the cause of an error. `at` adds the file, the line and the setting.
template <typename... Values>
[[noreturn]] void reject(fmt::format_string<Values...> format, Values&&... values) {
  throw std::runtime_error(fmt::format(format, std::forward<Values>(values)...));
}

template <typename Read>
void at(const toml::source_region& place, const std::string& setting, Read read) {
  try {
    read();
  } catch (const ConfigError&) {
    throw;
  } catch (const std::runtime_error& cause) {
    throw ConfigError(fmt::format("{}:{}: {}: {}", *place.path, place.begin.line, setting, cause.what()));
  }
}

std::string string_of(const toml::node& value, std::string_view example) {
  if (!value.is_string()) reject("it must be a string, such as \"{}\"", example);
  return **value.as_string();
}

std::string string_or_number_of(const toml::node& value, std::string_view example) {
  return value.is_integer() ? std::to_string(**value.as_integer()) : string_of(value, example);
}

bool flag_of(const toml::node& value) {
  if (!value.is_boolean()) reject("it must be true or false, without quotes");
  return **value.as_boolean();
}

std::size_t chunk_size_from(std::string_view text) {
  if (inspect::parse_size(text) == 0) reject("a chunk cannot have size 0");
  const std::size_t size = inspect::parse_bound(text, R"(a size such as "256M")");
  if (size > region::kMaxRegionSize) {
    reject("{} is over the limit of {}", format_size(size), format_size(region::kMaxRegionSize));
  }
  return size;
}

Threshold threshold_of(const toml::node& value) {
  constexpr std::string_view kForms = R"(a share such as "80%", or a size such as "150M")";
  double share = 0;
  if (value.is_floating_point()) {
    share = **value.as_floating_point();
  } else if (const std::string text{inspect::trimmed(string_or_number_of(value, "80%"))}; text.ends_with('%')) {
    const char* const end = std::from_chars(text.data(), &text.back(), share).ptr;
    share = inspect::trimmed(end) == "%" ? share / 100 : 0;
  } else if (text.starts_with("0.") && text.find_first_not_of("0123456789", 2) == std::string::npos) {
    std::from_chars(text.data(), text.data() + text.size(), share);
  } else {
    return {.bytes = inspect::parse_bound(text, kForms)};
  }
  if (!(share > 0 && share <= 1)) reject("it must be over 0% and at most 100%; write {}", kForms);
  return {.share = share};
}

mode_t mode_of(const toml::node& value) {
  std::string text;
  if (const auto* const number = value.as_integer()) {
    if (number->flags() != toml::value_flags::format_as_octal) {
      reject(R"({} is ambiguous, because TOML does not read it as octal; write it as "660" or 0o660)", **number);
    }
    text = fmt::format("{:04o}", **number);
  } else {
    text = string_of(value, "660");
  }
  const mode_t mode = inspect::parse_mode(text);
  if ((mode & S_IRUSR) == 0 || (mode & S_IWUSR) == 0) reject("{:04o} does not let the owner read and write", mode);
  if (shm::SegmentStatus{.ownership = {.mode = mode}}.unfinished()) reject("{:04o} marks an unfinished chunk", mode);
  return mode;
}

shm::Duration interval_of(const toml::node& value) {
  if (value.is_number()) reject(R"(a number is ambiguous; give its unit, as in "1s" or "500ms")");
  const std::chrono::milliseconds interval = inspect::parse_duration(string_of(value, "1s"));
  if (interval < kShortestInterval || interval > kLongestInterval) reject("it must be from 10ms to 1h");
  return interval;
}

Endpoint endpoint_of(const toml::node& value) {
  const std::string text = string_of(value, "127.0.0.1:9464");
  const std::size_t colon = text.rfind(':');
  Endpoint endpoint{.host = text.substr(0, colon)};
  const bool bracketed = endpoint.host.starts_with('[') && endpoint.host.ends_with(']');
  if (bracketed) endpoint.host = endpoint.host.substr(1, endpoint.host.size() - 2);
  const auto is_host_byte = [&](unsigned char byte) {
    return std::isalnum(byte) != 0 || byte == '.' || byte == '-' || (bracketed && (byte == ':' || byte == '%'));
  };
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data() + (colon + 1), end, endpoint.port);
  if (colon == std::string::npos || error != std::errc{} || stop != end || endpoint.host.empty() ||
      !std::ranges::all_of(endpoint.host, is_host_byte)) {
    reject(R"({} is not HOST:PORT, as in "127.0.0.1:9464", "0.0.0.0:9464" or "[::1]:9464")", quote(text));
  }
  return endpoint;
}

template <typename Find>
std::string account_of(const toml::node& value, Accounts accounts, std::string_view kind, Find find) {
  std::string account = string_or_number_of(value, "spaces");
  const bool is_malformed = account.empty() || account.starts_with('-') || account.find('\0') != std::string::npos;
  if (is_malformed || (accounts == Accounts::kMustExist && !find(account))) {
    reject("{} is not a {} on this machine", quote(account), kind);
  }
  return account;
}

void check_name(std::string_view name) {
  if (base::Fault fault; !base::valid_chunk_name(name, fault)) reject("{}", fault.message.view());
}

void add_chunk(Config& config, const ChunkConfig& chunk) {
  if (config.chunks.size() == kMostChunks) reject("one spacesd keeps at most {} chunks", kMostChunks);
  for (const ChunkConfig& other : config.chunks) {
    if (other.name == chunk.name) reject("that chunk is given twice");
    if (other.key_or_default() != chunk.key_or_default()) continue;
    reject("its key {} is also that of chunk {}; give one of them another", inspect::format_key(chunk.key_or_default()),
           quote(other.name));
  }
  config.chunks.insert(std::ranges::upper_bound(config.chunks, chunk.name, {}, &ChunkConfig::name), chunk);
}

using Value = const toml::node&;
using Readers = std::map<std::string, std::function<void(Value)>, std::less<>>;

// Gives each setting of a table to its reader. `prefix` is the table's name and a dot.
void read_table(Value table, const std::string& prefix, const Readers& readers) {
  if (!table.is_table()) reject("it must be a table, which starts with a line such as [daemon] or [chunk.orders]");
  for (const auto& entry : *table.as_table()) {
    const std::string_view key = entry.first.str();
    at(entry.first.source(), prefix + inspect::printable(key.substr(0, SPACES_MAX_NAME)), [&] {
      if (const auto reader = readers.find(key); reader != readers.end()) return reader->second(entry.second);
      std::vector<std::string> known;
      for (const auto& reader : readers) known.push_back(reader.first);
      const std::string hint = inspect::suggestion(key, known);
      if (hint.empty() && entry.second.is_table() && prefix.starts_with("chunk.")) {
        reject(R"(unknown key; a name with a dot needs quotes, as in [chunk."a.b"])");
      }
      reject("unknown key{}", hint.empty() ? fmt::format("; the keys here are {}", fmt::join(known, ", ")) : hint);
    });
  }
}

ChunkConfig chunk_of(std::string_view name, Value table, const std::string& setting, Accounts accounts) {
  check_name(name);
  ChunkConfig chunk{.name = std::string(name)};
  read_table(
      table, setting + ".",
      {
          {"size", [&](Value value) { chunk.size = chunk_size_from(string_or_number_of(value, "256M")); }},
          {"ceiling", [&](Value value) { chunk.ceiling = inspect::parse_ceiling(string_or_number_of(value, "200M")); }},
          {"quota", [&](Value value) { chunk.quota = inspect::parse_ceiling(string_or_number_of(value, "32M")); }},
          {"key", [&](Value value) { chunk.key = inspect::parse_key(string_or_number_of(value, "0x4d2")); }},
          {"owner", [&](Value value) { chunk.owner = account_of(value, accounts, "user", find_user); }},
          {"group", [&](Value value) { chunk.group = account_of(value, accounts, "group", find_group); }},
          {"mode", [&](Value value) { chunk.mode = mode_of(value); }},
          {"warn_at", [&](Value value) { chunk.warn_at = threshold_of(value); }},
          {"prefault", [&](Value value) { chunk.prefault = flag_of(value); }},
          {"lock_memory", [&](Value value) { chunk.lock_memory = flag_of(value); }},
          {"huge_pages", [&](Value value) { chunk.huge_pages = flag_of(value); }},
      });
  const std::size_t ceiling = chunk.ceiling.value_or(0);
  if (chunk.size == 0 && ceiling == 0) reject(R"(it needs a ceiling, such as ceiling = "200M", or a size)");
  const std::size_t size = std::min(chunk.size_when_new(), region::kMaxRegionSize);
  const auto require_within = [&](const char* key, std::size_t bytes, std::string_view limit_name, std::size_t limit,
                                  std::string_view advice = {}) {
    if (bytes <= limit) return;
    at(table.as_table()->at(key).source(), setting + "." + key, [&] {
      reject("{} is more than the chunk's {} of {}{}", format_size(bytes), limit_name, format_size(limit), advice);
    });
  };
  require_within("ceiling", ceiling, "greatest possible size", region::kMaxRegionSize);
  require_within("ceiling", ceiling, "size", size, "; delete `size`, so that a new chunk gets room to grow");
  if (ceiling != 0) require_within("warn_at", chunk.warn_at.bytes, "ceiling", ceiling);
  require_within("warn_at", chunk.warn_at.bytes, "size", size);
  return chunk;
}

void read_chunks(Value tables, Config& config, Accounts accounts) {
  if (!tables.is_table()) reject("each chunk is a table of its own, such as [chunk.orders]");
  for (const auto& entry : *tables.as_table()) {
    const std::string_view name = entry.first.str();
    const std::string setting = "chunk." + inspect::printable(name.substr(0, SPACES_MAX_NAME));
    at(entry.first.source(), setting, [&] { add_chunk(config, chunk_of(name, entry.second, setting, accounts)); });
  }
}

toml::table parse(const std::filesystem::path& file) {
  const std::string text = read_config_text(file);
  try {
    return toml::parse(text, inspect::printable(file.native()));
  } catch (const toml::parse_error& error) {
    throw syntax_error(file, text, error.source().begin.line, error.description());
  }
}

}  // namespace

Config read_config(const std::filesystem::path& file, Accounts accounts) {
  Config config;
  const Readers daemon{
      {"interval", [&](Value value) { config.interval = interval_of(value); }},
      {"metrics", [&](Value value) { config.metrics = endpoint_of(value); }},
  };
  const toml::table root = parse(file);
  // An empty file is what a failed copy leaves. Accepting it would stop the daemon from keeping any chunk.
  if (root.empty())
    throw ConfigError(inspect::printable(file.native()) + ": it is empty; it needs [daemon] or a [chunk.NAME]");
  read_table(root, "",
             {
                 {"daemon", [&](Value table) { read_table(table, "daemon.", daemon); }},
                 {"chunk", [&](Value tables) { read_chunks(tables, config, accounts); }},
             });
  return config;
}

Config config_from_options(std::span<const std::string> names_and_sizes) {
  Config config;
  for (const std::string& option : names_and_sizes) {
    try {
      const std::size_t equals = option.rfind('=');
      if (equals == std::string::npos) reject("it must be NAME=SIZE, as in orders=256M");
      const std::string name = option.substr(0, equals);
      check_name(name);
      add_chunk(config, {.name = name, .size = chunk_size_from(option.substr(equals + 1))});
    } catch (const std::runtime_error& cause) {
      throw ConfigError(fmt::format("--chunk {}: {}", quote(option), cause.what()));
    }
  }
  return config;
}

}  // namespace spaces::config
