#pragma once

#include <string_view>

// Some tests need what an ordinary user, or a container, does not have. They are left out there, and say so.
namespace spaces::test {

// Takes out of this run the tests whose names ask for what is missing: "AsRoot" for the machine's root,
// "PidNamespace" for the right to make one, and "UnderPtrace" for ptrace.
void leave_out_tests_that_cannot_run();

// For a need that shows only once the test runs. `part` is what goes untested; by default, the whole current test.
void leave_out(std::string_view need, std::string_view part = {});

}  // namespace spaces::test
