find_package(nlohmann_json REQUIRED)

spaces_test(cli_test nlohmann_json::nlohmann_json)
add_dependencies(cli_test spacesctl_manual)
target_compile_definitions(cli_test PRIVATE SPACESCTL="$<TARGET_FILE:spacesctl>" SOURCE_FOLDER="${PROJECT_SOURCE_DIR}"
                                            MANUAL="${PROJECT_BINARY_DIR}/cli/spacesctl.1")
