# A sanitizer replaces malloc itself.
if(SPACES_SANITIZE)
  return()
endif()

foreach(check link_lines one_set_of_chunks module plugins neighbours life_cycle fork_beside_stdio operators own_operators environment scarce_addresses
              locked_memory named_limits mallopt sparse_calloc sandbox late_threads fast_path programs redis stress_ng)
  add_test(NAME malloc_${check} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check.sh ${check} $<TARGET_FILE_DIR:spaces_malloc>)
  set_tests_properties(malloc_${check} PROPERTIES TIMEOUT 600)
endforeach()
# The instructions that each compiler makes of the fast paths: see fast_path in check.sh.
set(limits_GNU
    "malloc:19:37:0 spaces_free:19:37:0 shared:30:50:1 private:37:55:0 two_private:37:55:0 private_mixed:55:55:0 pool:22:46:0 serialized:210:180:4")
set(limits_Clang
    "malloc:21:35:0 spaces_free:21:35:0 shared:36:52:1 private:51:53:0 two_private:51:53:0 private_mixed:70:53:0 pool:22:44:0 serialized:258:186:4")
set_tests_properties(malloc_fast_path PROPERTIES ENVIRONMENT "LIMITS=${limits_${CMAKE_CXX_COMPILER_ID}}")
if(NOT CMAKE_BUILD_TYPE STREQUAL "Release")
  set_tests_properties(malloc_fast_path PROPERTIES DISABLED ON)
endif()
