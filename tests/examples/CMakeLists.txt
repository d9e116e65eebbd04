spaces_test(examples_test)
target_compile_definitions(examples_test PRIVATE BUILD_DIR="${PROJECT_BINARY_DIR}"
                                                 EXAMPLES_DIR="${PROJECT_SOURCE_DIR}/examples")
if(SPACES_SANITIZE)
  target_compile_definitions(examples_test PRIVATE LIBRARY_IS_SANITIZED)
endif()
get_directory_property(examples DIRECTORY ${PROJECT_SOURCE_DIR}/examples BUILDSYSTEM_TARGETS)
add_dependencies(examples_test ${examples} spacesd spacesctl)
