add_library(ruins STATIC ruin.cpp attach_to_ruin.cpp)
target_include_directories(ruins PUBLIC .. ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/libspaces)
target_link_libraries(ruins PUBLIC spaces_static)
target_compile_definitions(ruins PRIVATE STORED_CHUNKS="${PROJECT_SOURCE_DIR}/tests/region/stored/")
target_compile_options(ruins PRIVATE -O1)
set_target_properties(ruins PROPERTIES UNITY_BUILD ON)

spaces_test(fuzz_test ruins test_support)

# `make fuzz` configures such a build, with clang.
if(SPACES_SANITIZE MATCHES fuzzer)
  add_executable(fuzz_attach fuzz_attach.cpp ../support/isolation.cpp)
  target_link_libraries(fuzz_attach PRIVATE ruins -fsanitize=fuzzer)
endif()
