find_package(PkgConfig REQUIRED)
pkg_check_modules(apr QUIET IMPORTED_TARGET apr-1)
if(NOT apr_FOUND)
  # The tests can be built without it.
  add_custom_target(bench_arena COMMAND ${CMAKE_COMMAND} -E echo "bench_arena needs libapr1-dev" COMMAND false)
  return()
endif()

add_executable(bench_arena main.cpp)
target_link_libraries(bench_arena PRIVATE bench_harness spaces PkgConfig::apr)
