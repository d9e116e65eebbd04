find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(spacesctl ${sources})
spaces_source(spacesctl)
target_link_libraries(spacesctl PRIVATE spaces_config CLI11::CLI11 nlohmann_json::nlohmann_json)
target_compile_definitions(spacesctl PRIVATE SPACES_VERSION="${PROJECT_VERSION}")
# These paths tell `run` where to look for the library that it preloads.
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
set(bin_to_built_lib ../lib)
if(NOT spaces_is_top_level)
  set(bin_to_built_lib ../libspaces)
endif()
target_compile_definitions(spacesctl PRIVATE SPACES_BIN_TO_LIB="${bin_to_lib}" SPACES_BIN_TO_BUILT_LIB="${bin_to_built_lib}")
if(TARGET spaces_malloc)
  add_dependencies(spacesctl spaces_malloc)
endif()
# The loops over blocks are in the inspector, so more optimisation here would only lengthen the build.
target_compile_options(spacesctl PRIVATE -O1)
# The files are compiled as one, since the libraries' headers cost more than the code. Keep their local names distinct.
set_target_properties(spacesctl PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(command/command_line.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON COMPILE_OPTIONS -O0)

add_custom_command(OUTPUT spacesctl.1 DEPENDS spacesctl spacesctl.1.in
                   COMMAND spacesctl --manual < ${CMAKE_CURRENT_SOURCE_DIR}/spacesctl.1.in > spacesctl.1)
add_custom_target(spacesctl_manual ALL DEPENDS spacesctl.1)

install(TARGETS spacesctl)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/spacesctl.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES spacesctl.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME spacesctl)
