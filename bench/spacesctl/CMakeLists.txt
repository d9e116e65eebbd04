add_executable(bench_spacesctl main.cpp)
add_dependencies(bench_spacesctl spacesctl)
target_compile_definitions(bench_spacesctl PRIVATE SPACESCTL="$<TARGET_FILE:spacesctl>")
target_link_libraries(bench_spacesctl PRIVATE bench_harness spaces)
