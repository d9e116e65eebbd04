#pragma once

#include <cstddef>
#include <string_view>

#include "base/text.hpp"
#include "spaces.h"

namespace spaces::debug {

// Prints as a count and its noun, in the singular or the plural: "1 byte", "2 bytes".
struct Counted {
  std::size_t count;
  std::string_view noun;
};
inline base::Text& operator<<(base::Text& text, const Counted& counted) {
  return text << counted.count << " " << counted.noun << (counted.count == 1 ? "" : "s");
}

// Writes the debug heap's messages and reports to stderr.
namespace printer {

void print(std::string_view text);
// Prints a report's message and every stack of its chain. Calls malloc.
void print_report(const SpacesErrorInfo& report);
// While a Batch exists, reports share the debug information that has been read. Otherwise each report reads it anew.
class [[nodiscard]] Batch {
 public:
  Batch();
  ~Batch();
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;

 private:
  bool is_open_;
};
// Returns once no other thread is in the middle of printing a report.
void wait_for_reports();
// Whether this process has printed a report.
bool has_reported();
// Whether this thread is printing a report. What it allocates meanwhile bypasses the debug heap.
bool is_reporting();

// Resets the printer in a forked child, where the thread that was printing no longer exists.
void reset_after_fork();

}  // namespace printer
}  // namespace spaces::debug
