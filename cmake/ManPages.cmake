# The reference for the C and C++ interface, which Doxygen makes from the headers. A build without Doxygen has none.
find_program(SPACES_DOXYGEN doxygen)
if(NOT SPACES_DOXYGEN)
  message(STATUS "Doxygen was not found, so the library's man pages will not be built")
  return()
endif()

set(man_pages ${PROJECT_BINARY_DIR}/man/man3)
file(GLOB_RECURSE public_headers CONFIGURE_DEPENDS libspaces/include/*)
configure_file(cmake/Doxyfile.in Doxyfile @ONLY)
# The folder is emptied first, so that a name which has left the headers keeps no page.
add_custom_command(OUTPUT ${man_pages}/libspaces.3 DEPENDS ${public_headers} ${PROJECT_BINARY_DIR}/Doxyfile
                   COMMAND ${CMAKE_COMMAND} -E rm -rf ${man_pages}
                   COMMAND ${SPACES_DOXYGEN} ${PROJECT_BINARY_DIR}/Doxyfile VERBATIM)
add_custom_target(spaces_man_pages ALL DEPENDS ${man_pages}/libspaces.3)

# Doxygen also makes a link for each member, such as `open` and `size`. Those would hide other projects' pages.
install(DIRECTORY ${man_pages} DESTINATION ${CMAKE_INSTALL_MANDIR}
        FILES_MATCHING REGEX "/(libspaces|spaces[-_][a-z_-]+|Spaces[A-Za-z]+|SPACES_[A-Z0-9_]+)\\.3$")
