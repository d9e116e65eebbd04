# The models share no code with the library, so a sanitized build has nothing to add.
if(NOT SPACES_SANITIZE)
  add_test(NAME model COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/verify)
  set_tests_properties(model PROPERTIES TIMEOUT 600 ENVIRONMENT CC=${CMAKE_C_COMPILER})
endif()
