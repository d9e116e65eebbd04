#include "support/needs.hpp"

#include <gtest/gtest.h>
#include <sys/ptrace.h>

#include <iostream>
#include <string>
#include <vector>

#include "support/isolation.hpp"
#include "support/staging.hpp"

namespace spaces::test {
namespace {

std::string full_name(const testing::TestInfo& test) { return std::string(test.test_suite_name()) + "." + test.name(); }

std::vector<std::string> tests_named_with(const std::string& word) {
  std::vector<std::string> names;
  const testing::UnitTest& all = *testing::UnitTest::GetInstance();
  for (int suite = 0; suite < all.total_test_suite_count(); ++suite) {
    for (int test = 0; test < all.GetTestSuite(suite)->total_test_count(); ++test) {
      const std::string name = full_name(*all.GetTestSuite(suite)->GetTestInfo(test));
      if (name.find(word) != std::string::npos) names.push_back(name);
    }
  }
  return names;
}

bool ptrace_is_allowed() {
  return Child([] { _exit(ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) == 0 ? 0 : 1); }).succeeded();
}

void leave_out_unless(bool (*is_met)(), const std::string& word, std::string_view need) {
  const std::vector<std::string> names = tests_named_with(word);
  if (names.empty() || is_met()) return;
  for (const std::string& name : names) leave_out(need, name);
  const std::string filter = GTEST_FLAG_GET(filter);
  GTEST_FLAG_SET(filter, filter + (filter.find('-') == std::string::npos ? "-*" : ":*") + word + "*");
}

}  // namespace

void leave_out_tests_that_cannot_run() {
  leave_out_unless(is_real_root, "AsRoot", "root");
  leave_out_unless(pid_namespaces_are_allowed, "PidNamespace", "root, or user namespaces");
  leave_out_unless(ptrace_is_allowed, "UnderPtrace", "ptrace");
}

// `make test` collects the lines that start so.
void leave_out(std::string_view need, std::string_view part) {
  const testing::TestInfo* const current = testing::UnitTest::GetInstance()->current_test_info();
  std::cout << "left out, because it needs " << need << ": " << (part.empty() ? full_name(*current) : std::string(part))
            << std::endl;
}

}  // namespace spaces::test
