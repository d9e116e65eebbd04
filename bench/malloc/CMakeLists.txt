# It calls plain malloc, and links no allocator: the suite preloads each in turn.
add_executable(malloc_workload workloads.cpp)
target_link_libraries(malloc_workload PRIVATE bench_harness)
target_compile_options(malloc_workload PRIVATE -fno-builtin-malloc -fno-builtin-free -fno-builtin-realloc)

add_executable(bench_malloc main.cpp)
target_link_libraries(bench_malloc PRIVATE bench_harness)
target_compile_definitions(bench_malloc PRIVATE SPACES_MALLOC="$<TARGET_FILE:spaces_malloc>"
                           WORKLOAD="$<TARGET_FILE:malloc_workload>" SCRIPTS="${CMAKE_CURRENT_SOURCE_DIR}")
add_dependencies(bench_malloc malloc_workload spaces_malloc)
