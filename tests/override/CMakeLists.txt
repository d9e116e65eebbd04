# A sanitizer replaces malloc itself.
if(SPACES_SANITIZE)
  return()
endif()

foreach(check link_lines one_set_of_chunks module plugins neighbours life_cycle fork_beside_stdio operators own_operators environment scarce_addresses
              locked_memory named_limits mallopt sparse_calloc sandbox late_threads fast_path programs redis stress_ng)
  add_test(NAME malloc_${check} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${check} $<TARGET_FILE_DIR:spaces_malloc>)
  set_tests_properties(malloc_${check} PROPERTIES TIMEOUT 600)
endforeach()
# The instructions that each compiler makes of the fast paths.
set(most_of_GNU MOST_IN_MALLOC=19 MOST_IN_FREE=37)
set(most_of_Clang MOST_IN_MALLOC=21 MOST_IN_FREE=35)
set_tests_properties(malloc_fast_path PROPERTIES ENVIRONMENT "${most_of_${CMAKE_CXX_COMPILER_ID}}")
if(NOT CMAKE_BUILD_TYPE STREQUAL "Release")
  set_tests_properties(malloc_fast_path PROPERTIES DISABLED ON)
endif()
