spaces_test(region_test)
target_compile_definitions(region_test PRIVATE STORED_CHUNKS="${CMAKE_CURRENT_SOURCE_DIR}/stored/"
                                               SHARED_LIBRARY="$<TARGET_FILE:spaces>")
add_dependencies(region_test spaces)
# The failed_with of support/outcome.hpp cannot be told from that of chunk_checks.hpp in one file.
set_source_files_properties(attach/file_test.cpp chunk/area_test.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
