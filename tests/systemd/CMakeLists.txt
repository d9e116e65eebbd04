# The unit's sandbox forbids what the sanitizers need, such as ptrace.
if(NOT SPACES_SANITIZE)
  add_executable(systemd_client client.c)
  target_link_libraries(systemd_client PRIVATE spaces_static)

  foreach(test unit_files under_systemd)
    add_test(NAME ${test}_test COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/${test}_test.sh ${CMAKE_COMMAND} ${PROJECT_BINARY_DIR})
    set_tests_properties(${test}_test PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
  endforeach()
endif()
