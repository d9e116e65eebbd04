spaces_test(region_test)
target_compile_definitions(region_test PRIVATE STORED_CHUNKS="${CMAKE_CURRENT_SOURCE_DIR}/stored/")
