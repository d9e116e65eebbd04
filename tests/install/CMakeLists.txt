# A sanitized library links only into sanitized programs, and the rest would repeat the plain build's work.
if(SPACES_SANITIZE)
  return()
endif()

foreach(check link_lines exported_names man_pages pkg_config find_package from_source)
  add_test(NAME install_${check} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${check} ${PROJECT_BINARY_DIR})
endforeach()
