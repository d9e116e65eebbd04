spaces_test(region_test)
target_compile_definitions(region_test PRIVATE STORED_CHUNKS="${CMAKE_CURRENT_SOURCE_DIR}/stored/"
                                               SHARED_LIBRARY="$<TARGET_FILE:spaces>")
add_dependencies(region_test spaces)
