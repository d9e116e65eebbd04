find_package(CLI11 REQUIRED)
find_package(spdlog REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(daemon_libraries REQUIRED IMPORTED_TARGET cpp-httplib libsystemd)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(spacesd ${sources})
spaces_source(spacesd)
target_compile_definitions(spacesd PRIVATE SPACESD_VERSION="${PROJECT_VERSION}")
target_link_libraries(spacesd PRIVATE spaces_config CLI11::CLI11 spdlog::spdlog PkgConfig::daemon_libraries)
# The standard headers cost more than the code does, so it is compiled as one file. Nothing here is hot.
set_target_properties(spacesd PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(main.cpp metrics/exporter.cpp process/log.cpp
                            PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_compile_options(spacesd PRIVATE $<$<CONFIG:Release>:-O1>)

install(TARGETS spacesd)
install(FILES spacesd.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES spacesd.toml.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES alerts.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/spaces)
