# These programs fork by the hundred thousand, so they are optimised and small: no GoogleTest, no shared libstdc++.
# Each is a library, main and all, so that `mutants` can link it again with a broken allocator.
function(crash_program name)
  add_library(${name}_main STATIC ${ARGN} pid_namespaces.cpp ../support/isolation.cpp)
  target_include_directories(${name}_main PRIVATE .. ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/libspaces)
  target_link_libraries(${name}_main PUBLIC spaces_static)
  target_compile_options(${name}_main PRIVATE -O1)
  set_target_properties(${name}_main PROPERTIES UNITY_BUILD ON)
  add_executable(${name} $<TARGET_OBJECTS:${name}_main>)
  target_link_libraries(${name} PRIVATE spaces_static)
  target_link_options(${name} PRIVATE LINKER:-z,now)
  if(NOT SPACES_SANITIZE)
    target_link_options(${name} PRIVATE -static-libstdc++ -static-libgcc)
  endif()
  set_target_properties(${name} PROPERTIES LINKER_LANGUAGE CXX)
endfunction()

crash_program(soak soak.cpp soak_worker.cpp)
add_test(NAME soak COMMAND soak --kills 400)
add_test(NAME soak_across_namespaces COMMAND soak --kills 400 --namespaces)
set_tests_properties(soak soak_across_namespaces PROPERTIES TIMEOUT 600 SKIP_RETURN_CODE 77)
# LeakSanitizer finds its own threads in /proc, which here is that of another PID namespace.
set_tests_properties(soak_across_namespaces PROPERTIES ENVIRONMENT ASAN_OPTIONS=detect_leaks=0)

# The instructions that matter are the release build's, and a sanitizer's runtime would be most of any trace.
if(NOT SPACES_SANITIZE)
  crash_program(kill_points kill_points.cpp operations.cpp fixture.cpp tracee.cpp)
  add_test(NAME kill_points COMMAND kill_points --sample 40)
  add_test(NAME kill_points_across_namespaces COMMAND kill_points --sample 12 --namespaces)
  set_tests_properties(kill_points kill_points_across_namespaces PROPERTIES TIMEOUT 600 SKIP_RETURN_CODE 77)
endif()
