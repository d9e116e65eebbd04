spaces_test(daemon_test)
add_dependencies(daemon_test spacesd spacesctl)
target_compile_definitions(daemon_test PRIVATE SPACESD="$<TARGET_FILE:spacesd>" SPACESCTL="$<TARGET_FILE:spacesctl>"
                                               TESTS_FOLDER="${CMAKE_CURRENT_SOURCE_DIR}")
