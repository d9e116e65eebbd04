#include "inspect/text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <vector>

namespace spaces::inspect {
namespace {

bool needs_escaping(char32_t code) {
  const auto within = [&](char32_t first, char32_t last) { return code >= first && code <= last; };
  const bool is_control = code < 0x20 || within(0x7f, 0x9f);
  const bool changes_layout =
      code == 0x61c || within(0x200e, 0x200f) || within(0x2028, 0x202e) || within(0x2066, 0x2069);
  const bool is_invisible = code == 0x200b || code == 0xfeff || within(0xfffe, 0xffff);
  return is_control || changes_layout || is_invisible;
}

// Insertions, deletions, substitutions and swaps of neighbours each count one.
std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::vector<std::size_t>> cost(from.size() + 1, std::vector<std::size_t>(to.size() + 1));
  for (std::size_t i = 0; i <= from.size(); ++i) {
    for (std::size_t j = 0; j <= to.size(); ++j) {
      if (i == 0 || j == 0) {
        cost[i][j] = i + j;
        continue;
      }
      const std::size_t substituted = cost[i - 1][j - 1] + (from[i - 1] == to[j - 1] ? 0 : 1);
      cost[i][j] = std::min({cost[i - 1][j] + 1, cost[i][j - 1] + 1, substituted});
      if (i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1]) {
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
      }
    }
  }
  return cost[from.size()][to.size()];
}

}  // namespace

Utf8Character first_character(std::string_view bytes) {
  constexpr std::array<char32_t, 5> kLeastOfLength{0, 0, 0x80, 0x800, 0x10000};
  const auto lead = static_cast<unsigned char>(bytes.front());
  const auto length = static_cast<std::size_t>(std::countl_one(lead));
  if (length == 0) return {lead, 1};
  if (length == 1 || length > 4 || length > bytes.size()) return {};
  char32_t code = lead & (0x7fU >> length);
  for (const char byte : bytes.substr(1, length - 1)) {
    if ((static_cast<unsigned char>(byte) & 0xc0U) != 0x80) return {};
    code = code << 6U | (static_cast<unsigned char>(byte) & 0x3fU);
  }
  const bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < kLeastOfLength[length] || code > 0x10ffff || is_surrogate) return {};
  return {code, length};
}

std::string printable(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const auto [code, length] = first_character(bytes);
    if (code && !needs_escaping(*code)) {
      text += *code == '\\' ? "\\\\" : bytes.substr(0, length);
    } else {
      for (const char byte : bytes.substr(0, length)) text += fmt::format("\\x{:02x}", static_cast<std::uint8_t>(byte));
    }
    bytes.remove_prefix(length);
  }
  return text;
}

std::string printable_message(std::string_view text) {
  std::string line;
  for (std::size_t end = 0; (end = text.find('\\')) != std::string_view::npos; text.remove_prefix(end + 1)) {
    line += printable(text.substr(0, end)) + '\\';
  }
  return line + printable(text);
}

std::string quote(std::string_view bytes) {
  constexpr std::size_t kLongest = 256;
  std::string text = "\"";
  for (const char byte : printable(bytes.substr(0, kLongest))) {
    if (byte == '"') text += '\\';
    text += byte;
  }
  return text + (bytes.size() > kLongest ? "\"..." : "\"");
}

std::string valid_utf8(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const auto [code, length] = first_character(bytes);
    text += code ? bytes.substr(0, length) : "\xef\xbf\xbd";
    bytes.remove_prefix(length);
  }
  return text;
}

bool is_unicode_space(char32_t code) {
  constexpr std::u32string_view kOthers = U"\u00a0\u1680\u202f\u205f\u2060\u3000\ufeff";
  return (code >= 0x2000 && code <= 0x200b) || kOthers.find(code) != std::u32string_view::npos;
}

std::string_view trimmed(std::string_view text) {
  std::size_t start = text.size();
  std::size_t end = text.size();
  for (std::size_t at = 0; at < text.size();) {
    const auto [code, length] = first_character(text.substr(at));
    if (code != U' ' && code != U'\t' && !(code && is_unicode_space(*code))) {
      start = std::min(start, at);
      end = at + length;
    }
    at += length;
  }
  return text.substr(start, end - start);
}

std::string lower_case(std::string_view text) {
  std::string lowered(text);
  for (char& byte : lowered) {
    if (byte >= 'A' && byte <= 'Z') byte = static_cast<char>(byte - 'A' + 'a');
  }
  return lowered;
}

std::optional<std::string> nearest_name(std::string_view typed, std::span<const std::string> candidates) {
  constexpr std::size_t kLongestName = 128;
  constexpr std::size_t kShortestPart = 3;
  if (typed.empty() || typed.size() > kLongestName) return std::nullopt;
  const std::string wanted = lower_case(typed);
  std::optional<std::string> nearest;
  std::size_t least = SIZE_MAX;
  for (const std::string& candidate : candidates) {
    if (candidate.size() > kLongestName) continue;
    const std::string name = lower_case(candidate);
    const std::size_t distance = edit_distance(wanted, name);
    const bool one_holds_other = std::min(wanted.size(), name.size()) >= kShortestPart &&
                                 (name.find(wanted) != std::string::npos || wanted.find(name) != std::string::npos);
    const bool is_near = one_holds_other || distance <= (std::max(wanted.size(), name.size()) + 1) / 3;
    if (is_near && distance < least) {
      nearest = candidate;
      least = distance;
    }
  }
  return nearest;
}

std::string suggestion(std::string_view typed, std::span<const std::string> candidates) {
  const std::optional<std::string> nearest = nearest_name(typed, candidates);
  return nearest ? fmt::format("; did you mean {}?", quote(*nearest)) : std::string();
}

}  // namespace spaces::inspect
