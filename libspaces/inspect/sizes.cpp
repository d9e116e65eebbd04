#include "inspect/sizes.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>

#include "inspect/error.hpp"
#include "inspect/text.hpp"
#include "shm/memory.hpp"

namespace spaces::inspect {
namespace {

constexpr std::string_view kDigits = "0123456789";

[[noreturn]] void refuse(std::string_view text, std::string_view kind, std::string_view cause) {
  throw Error(SPACES_ERR_BAD_ARGUMENT, fmt::format("{} is not a {}: {}", quote(text), kind, cause));
}

template <typename Integer>
std::optional<Integer> whole_number(std::string_view digits, int radix) {
  Integer number{};
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), number, radix);
  return error == std::errc{} && end == digits.data() + digits.size() ? std::optional(number) : std::nullopt;
}

// A decimal number and the unit after it, kept as digits so that scaling is exact.
struct Quantity {
  std::string_view whole;
  std::string_view fraction;
  std::string unit;  // in lower case

  explicit Quantity(std::string_view text) {
    text = trimmed(text);
    whole = text.substr(0, text.find_first_not_of(kDigits));
    text.remove_prefix(whole.size());
    if (text.starts_with('.')) {
      fraction = text.substr(1, text.find_first_not_of(kDigits, 1) - 1);
      if (!fraction.empty()) text.remove_prefix(1 + fraction.size());
    }
    unit = lower_case(trimmed(text));
  }

  [[nodiscard]] bool has_number() const { return !whole.empty() || !fraction.empty(); }

  // Returns the number multiplied by `scale`, or nothing on overflow. `scale` is at most 2^60.
  [[nodiscard]] std::optional<std::uint64_t> times(std::uint64_t scale) const {
    std::uint64_t part = 0;
    for (auto digit = fraction.rbegin(); digit != fraction.rend(); ++digit) {
      part = (part + static_cast<std::uint64_t>(*digit - '0') * scale) / 10;
    }
    const std::optional<std::uint64_t> units = whole.empty() ? 0 : whole_number<std::uint64_t>(whole, 10);
    if (!units || *units > (UINT64_MAX - part) / scale) return std::nullopt;
    return *units * scale + part;
  }
};

std::optional<std::uint64_t> bytes_in(std::string_view unit) {
  if (unit.empty() || unit == "b" || unit == "byte" || unit == "bytes") return 1;
  const std::size_t power = std::string_view("kmgtpe").find(unit.front());
  unit.remove_prefix(1);
  if (power == std::string_view::npos || !(unit.empty() || unit == "b" || unit == "i" || unit == "ib")) {
    return std::nullopt;
  }
  return std::uint64_t{1} << 10 * (power + 1);
}

std::optional<std::chrono::milliseconds> time_in(std::string_view unit) {
  const auto is = [&](std::initializer_list<std::string_view> names) { return std::ranges::count(names, unit) != 0; };
  if (is({"ms", "msec"})) return std::chrono::milliseconds(1);
  if (is({"", "s", "sec", "second", "seconds"})) return std::chrono::seconds(1);
  if (is({"m", "min", "minute", "minutes"})) return std::chrono::minutes(1);
  if (is({"h", "hour", "hours"})) return std::chrono::hours(1);
  if (is({"d", "day", "days"})) return std::chrono::days(1);
  return std::nullopt;
}

}  // namespace

std::size_t parse_size(std::string_view text) {
  const Quantity quantity(text);
  const std::optional<std::uint64_t> scale = bytes_in(quantity.unit);
  if (trimmed(text).starts_with('-')) refuse(text, "size", "it is negative");
  if (!quantity.has_number() || !scale) {
    refuse(text, "size", "write a number and an optional K, M, G or T, such as 65536, 64M or 1.5GiB");
  }
  if (*scale == 1 && quantity.fraction.find_first_not_of('0') != std::string_view::npos) {
    refuse(text, "size", "a fraction needs a unit, such as 1.5G");
  }
  const std::optional<std::uint64_t> bytes = quantity.times(*scale);
  if (!bytes) refuse(text, "size", "it does not fit in 64 bits");
  return *bytes;
}

std::string format_size(std::size_t bytes) {
  constexpr std::array kUnits{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  std::size_t power = 0;
  while (power + 1 < kUnits.size() && bytes >> 10 * (power + 1) != 0) ++power;
  const std::size_t scale = std::size_t{1} << 10 * power;
  if (bytes % scale == 0) return fmt::format("{} {}", bytes / scale, kUnits[power]);
  const double units = static_cast<double>(bytes) / static_cast<double>(scale);
  const int decimals = (units < 9.995 ? 1 : 0) + (units < 99.95 ? 1 : 0);
  return fmt::format("{:.{}f} {}", units, decimals, kUnits[power]);
}

std::size_t parse_bound(std::string_view text, std::string_view instead) {
  const std::size_t bytes = parse_size(text);
  if (bytes >= shm::kSystemPage) return bytes;
  throw Error(SPACES_ERR_BAD_ARGUMENT, fmt::format("{} would mean {} bytes; write {}", quote(text), bytes, instead));
}

std::size_t parse_ceiling(std::string_view text) {
  const std::string word = lower_case(trimmed(text));
  return word == "none" || word == "0" ? 0 : parse_bound(text, R"(a size such as "200M", or "none")");
}

std::string format_ceiling(std::size_t ceiling) { return ceiling == 0 ? "none" : format_size(ceiling); }

std::string describe_ceiling_above(std::size_t size) {
  return fmt::format(
      "the ceiling is above the chunk's size of {}, which cannot change, so the chunk stops growing there. To go "
      "further, "
      "stop its clients, run `spacesctl remove`, which discards its data, and create it with this ceiling and no size",
      format_size(size));
}

std::chrono::milliseconds parse_duration(std::string_view text) {
  constexpr std::chrono::milliseconds kLongest = std::chrono::days(366);
  const Quantity quantity(text);
  const std::optional<std::chrono::milliseconds> scale = time_in(quantity.unit);
  if (!quantity.has_number() || !scale) {
    refuse(text, "duration", "write a number and one of ms, s, m, h or d, such as 500ms or 10s");
  }
  const std::optional<std::uint64_t> count = quantity.times(static_cast<std::uint64_t>(scale->count()));
  if (!count || *count > static_cast<std::uint64_t>(kLongest.count())) refuse(text, "duration", "it is over a year");
  return std::chrono::milliseconds(*count);
}

std::string format_duration(std::chrono::milliseconds duration) {
  const std::int64_t milliseconds = std::max<std::int64_t>(duration.count(), 0);
  const std::int64_t seconds = milliseconds / 1000;
  const std::int64_t minutes = seconds / 60;
  const std::int64_t hours = minutes / 60;
  if (hours >= 24) return fmt::format("{}d{:02}h", hours / 24, hours % 24);
  if (hours > 0) return fmt::format("{}h{:02}m", hours, minutes % 60);
  if (minutes > 0) return fmt::format("{}m{:02}s", minutes, seconds % 60);
  if (seconds == 0 && milliseconds > 0) return fmt::format("{}ms", milliseconds);
  const std::int64_t tenths = milliseconds % 1000 / 100;
  return tenths == 0 ? fmt::format("{}s", seconds) : fmt::format("{}.{}s", seconds, tenths);
}

mode_t parse_mode(std::string_view text) {
  std::string_view digits = trimmed(text);
  if (digits.starts_with("0o")) digits.remove_prefix(2);
  const std::optional<mode_t> mode = whole_number<mode_t>(digits, 8);
  if (!mode || *mode > ACCESSPERMS) refuse(text, "mode", "write three octal digits, such as 600 or 660");
  return *mode;
}

std::string format_mode(mode_t mode) { return fmt::format("{:04o}", mode); }

shm::Key parse_key(std::string_view text) {
  const std::string digits = lower_case(trimmed(text));
  const std::optional<std::int64_t> number =
      digits.starts_with("0x") ? std::optional<std::int64_t>(whole_number<std::uint32_t>(digits.substr(2), 16))
                               : whole_number<std::int64_t>(digits, 10);
  if (!number || *number < INT32_MIN || *number > UINT32_MAX) {
    refuse(text, "key", "write a 32-bit number, such as 0x4d2");
  }
  if (*number == 0) refuse(text, "key", "0 is IPC_PRIVATE, which names no chunk");
  return shm::Key{static_cast<std::int32_t>(*number)};
}

std::string format_key(shm::Key key) { return fmt::format("{:#010x}", static_cast<std::uint32_t>(key)); }

}  // namespace spaces::inspect
