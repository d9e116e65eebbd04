add_library(fuzz_support STATIC corrupt_chunk.cpp attach_to_corrupt.cpp read_only_verbs.cpp)
target_include_directories(fuzz_support PUBLIC .. ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/libspaces)
target_link_libraries(fuzz_support PUBLIC spaces_static)
target_compile_definitions(fuzz_support PRIVATE STORED_CHUNKS="${PROJECT_SOURCE_DIR}/tests/region/stored/")
target_compile_options(fuzz_support PRIVATE -O1)
set_target_properties(fuzz_support PROPERTIES UNITY_BUILD ON)

spaces_test(fuzz_test fuzz_support test_support)
add_dependencies(fuzz_test spacesctl)
target_compile_definitions(fuzz_test PRIVATE SPACESCTL="$<TARGET_FILE:spacesctl>")

# `make fuzz` configures such a build, with clang.
if(SPACES_SANITIZE MATCHES fuzzer)
  add_executable(fuzz_attach fuzz_attach.cpp ../support/isolation.cpp)
  target_link_libraries(fuzz_attach PRIVATE fuzz_support -fsanitize=fuzzer)

  file(GLOB_RECURSE cli_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cli/*.cpp)
  add_library(spacesctl_in_process OBJECT ${cli_sources})
  target_link_libraries(spacesctl_in_process PUBLIC spaces_config)
  target_compile_definitions(spacesctl_in_process PRIVATE main=spacesctl_main
                                                          $<TARGET_PROPERTY:spacesctl,COMPILE_DEFINITIONS>)
  target_compile_options(spacesctl_in_process PRIVATE -O0)
  set_target_properties(spacesctl_in_process PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  # The parser of the command line never sees the chunk, so its branches would only distract the fuzzer.
  set_source_files_properties(${PROJECT_SOURCE_DIR}/cli/command/command_line.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
                              COMPILE_OPTIONS -fno-sanitize=fuzzer-no-link,undefined)
  add_executable(fuzz_looks fuzz_looks.cpp ../support/isolation.cpp)
  target_link_libraries(fuzz_looks PRIVATE spacesctl_in_process fuzz_support -fsanitize=fuzzer)
endif()
