add_executable(word_tree word_tree.cpp)
add_executable(word_tree_asan word_tree.cpp)
target_compile_options(word_tree_asan PRIVATE -fsanitize=address -fno-omit-frame-pointer)
target_link_options(word_tree_asan PRIVATE -fsanitize=address)

add_executable(bench_debug main.cpp)
add_dependencies(bench_debug spacesctl word_tree word_tree_asan)
target_compile_definitions(bench_debug PRIVATE SPACESCTL="$<TARGET_FILE:spacesctl>" WORD_TREE="$<TARGET_FILE:word_tree>"
                                               WORD_TREE_ASAN="$<TARGET_FILE:word_tree_asan>")
target_link_libraries(bench_debug PRIVATE bench_harness)
