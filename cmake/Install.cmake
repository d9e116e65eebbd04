include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/Spaces)

install(TARGETS spaces_static EXPORT SpacesTargets)
foreach(library spaces spaces_malloc)
  if(TARGET ${library})
    target_link_options(${library} PRIVATE LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/exports.map)
    install(TARGETS ${library} EXPORT SpacesTargets)
  endif()
endforeach()
if(spaces_is_top_level)
  include(cmake/ManPages.cmake)
endif()

# All that is installed, without the tests, examples and benchmarks of a build that has them.
add_custom_target(spaces_installed)
foreach(target spaces spaces_static spaces_malloc spacesd spacesctl_manual spaces_man_pages)
  if(TARGET ${target})
    add_dependencies(spaces_installed ${target})
  endif()
endforeach()

install(DIRECTORY libspaces/include/ TYPE INCLUDE)
install(EXPORT SpacesTargets NAMESPACE Spaces:: DESTINATION ${package_dir})

write_basic_package_version_file(${PROJECT_BINARY_DIR}/SpacesConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/SpacesConfig.cmake ${PROJECT_BINARY_DIR}/SpacesConfigVersion.cmake DESTINATION ${package_dir})

# Relative to the file itself, so that it holds under whatever prefix is given at install time.
file(RELATIVE_PATH pkgconfig_to_includedir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/spaces.pc.in spaces.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/spaces.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
