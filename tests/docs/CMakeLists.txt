# The programs that it builds are not sanitized, so they could not link that library.
if(NOT SPACES_SANITIZE)
  add_test(NAME docs_code COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/compile_code.py ${PROJECT_SOURCE_DIR}
                                  $<TARGET_FILE:spaces_static>)
endif()

add_test(NAME docs_links COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check_links.py ${PROJECT_SOURCE_DIR})
add_test(NAME docs_reference COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check_reference.py ${PROJECT_SOURCE_DIR})
