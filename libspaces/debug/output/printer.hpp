#pragma once

#include <cstddef>
#include <string_view>

#include "base/text.hpp"
#include "spaces.h"

namespace spaces::debug {

// "1 byte", "2 bytes".
struct Counted {
  std::size_t count;
  std::string_view noun;
};
inline base::Text& operator<<(base::Text& text, const Counted& counted) {
  return text << counted.count << " " << counted.noun << (counted.count == 1 ? "" : "s");
}

// What the debug heap writes to stderr.
namespace printer {

void print(std::string_view text);
// With each stack of its chain. Calls malloc.
void print_report(const SpacesErrorInfo& report);
// While one exists, reports share the debug information that has been read. Otherwise each reads it anew.
class [[nodiscard]] Batch {
 public:
  Batch();
  ~Batch();
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;

 private:
  bool is_open_;
};
// Returns once no other thread is halfway through printing one.
void wait_for_reports();
// Whether this process has printed one.
bool has_reported();
// What this thread allocates meanwhile is the reporter's, and no business of the debug heap.
bool is_reporting();

void reset_after_fork();

}  // namespace printer
}  // namespace spaces::debug
