#include <gmock/gmock.h>

#include <cstdio>
#include <cstdlib>
#include <string>

#include "spaces.h"
#include "support/isolation.hpp"
#include "support/needs.hpp"

int main(int argc, char** argv) {
  if (!spaces::test::isolate_segments()) {
    std::puts("note: namespaces are not allowed here, so these tests share the machine's segments");
  }
  testing::InitGoogleMock(&argc, argv);
  spaces::test::leave_out_tests_that_cannot_run();
  // `make test` unpacks there the tools that it does not install.
  if (const char* const path = std::getenv("PATH")) setenv("PATH", (std::string(path) + ":" TOOLS_FOLDER).c_str(), 1);
  spaces_set_error_handler(nullptr);
  return RUN_ALL_TESTS();
}
