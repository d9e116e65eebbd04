#include <gmock/gmock.h>

#include <cstdio>

#include "spaces.h"
#include "support/isolation.hpp"

int main(int argc, char** argv) {
  if (!spaces::test::isolate_segments()) {
    std::puts("note: namespaces are not allowed here, so these tests share the machine's segments");
  }
  testing::InitGoogleMock(&argc, argv);
  spaces_set_error_handler(nullptr);
  return RUN_ALL_TESTS();
}
