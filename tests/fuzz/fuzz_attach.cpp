#include "attach_to_corrupt.hpp"
#include "corrupt_chunk.hpp"
#include "spaces.h"
#include "support/isolation.hpp"

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  spaces::test::isolate_segments();
  spaces_set_error_handler(nullptr);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  spaces::test::attach_to(spaces::test::corrupt_chunk({data, size}));
  return 0;
}
