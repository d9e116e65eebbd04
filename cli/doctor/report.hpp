#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace spaces::cli::doctor {

// A failure will stop something from working. A warning may, depending on what happens next.
enum class Level : std::uint8_t { kOk, kWarning, kFailure };

struct Finding {
  std::string_view check;  // scripts rely on these names
  Level level = Level::kOk;
  std::string message;  // safe to print; unless the level is kOk, it says what to do
};

// Collects what the checks find, each under the name of the check that is running.
class Report {
 public:
  void begin(std::string_view check) { check_ = check; }

  template <typename... Values>
  void add(Level level, fmt::format_string<Values...> format, Values&&... values) {
    findings_.push_back({check_, level, fmt::format(format, std::forward<Values>(values)...)});
  }

  // Adds a finding that all is well, unless the running check has found something else.
  template <typename... Values>
  void otherwise_ok(fmt::format_string<Values...> format, Values&&... values) {
    if (findings_.empty() || findings_.back().check != check_) add(Level::kOk, format, std::forward<Values>(values)...);
  }

  [[nodiscard]] const std::vector<Finding>& findings() const { return findings_; }
  [[nodiscard]] std::size_t count(Level level) const {
    return static_cast<std::size_t>(std::ranges::count(findings_, level, &Finding::level));
  }

 private:
  std::string_view check_;
  std::vector<Finding> findings_;
};

}  // namespace spaces::cli::doctor
