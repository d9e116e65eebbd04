add_executable(bench_daemon main.cpp)
add_dependencies(bench_daemon spacesd)
target_compile_definitions(bench_daemon PRIVATE SPACESD="$<TARGET_FILE:spacesd>")
target_link_libraries(bench_daemon PRIVATE bench_harness spaces)
