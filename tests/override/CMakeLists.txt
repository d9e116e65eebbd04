# A sanitizer replaces malloc itself.
if(SPACES_SANITIZE)
  return()
endif()

foreach(check link_lines one_set_of_chunks module life_cycle operators own_operators environment scarce_addresses
              fast_path programs redis stress_ng)
  add_test(NAME malloc_${check} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${check} $<TARGET_FILE_DIR:spaces_malloc>)
  set_tests_properties(malloc_${check} PROPERTIES TIMEOUT 600)
endforeach()
if(NOT CMAKE_BUILD_TYPE STREQUAL "Release")
  set_tests_properties(malloc_fast_path PROPERTIES DISABLED ON)
endif()
