add_library(ruins STATIC ruin.cpp attach_to_ruin.cpp looks.cpp)
target_include_directories(ruins PUBLIC .. ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/libspaces)
target_link_libraries(ruins PUBLIC spaces_static)
target_compile_definitions(ruins PRIVATE STORED_CHUNKS="${PROJECT_SOURCE_DIR}/tests/region/stored/")
target_compile_options(ruins PRIVATE -O1)
set_target_properties(ruins PROPERTIES UNITY_BUILD ON)

spaces_test(fuzz_test ruins test_support)
add_dependencies(fuzz_test spacesctl)
target_compile_definitions(fuzz_test PRIVATE SPACESCTL="$<TARGET_FILE:spacesctl>")

# `make fuzz` configures such a build, with clang.
if(SPACES_SANITIZE MATCHES fuzzer)
  add_executable(fuzz_attach fuzz_attach.cpp ../support/isolation.cpp)
  target_link_libraries(fuzz_attach PRIVATE ruins -fsanitize=fuzzer)

  file(GLOB_RECURSE cli_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cli/*.cpp)
  add_library(spacesctl_in_process OBJECT ${cli_sources})
  target_link_libraries(spacesctl_in_process PUBLIC spaces_inspect)
  target_compile_definitions(spacesctl_in_process PRIVATE main=spacesctl_main
                                                          $<TARGET_PROPERTY:spacesctl,COMPILE_DEFINITIONS>)
  target_compile_options(spacesctl_in_process PRIVATE -O0)
  set_target_properties(spacesctl_in_process PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  # The parser of the command line never sees the chunk, so its branches would only distract the fuzzer.
  set_source_files_properties(${PROJECT_SOURCE_DIR}/cli/command_line.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
                              COMPILE_OPTIONS -fno-sanitize=fuzzer-no-link,undefined)
  add_executable(fuzz_looks fuzz_looks.cpp ../support/isolation.cpp)
  target_link_libraries(fuzz_looks PRIVATE spacesctl_in_process ruins -fsanitize=fuzzer)
endif()
