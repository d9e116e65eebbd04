# The released library is loaded into Python, which a sanitizer's runtime does not allow.
if(SPACES_SANITIZE)
  return()
endif()

add_test(NAME beside_release_0_1_0
         COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/beside_release.py ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_BINARY_DIR}/0.1.0
                 $<TARGET_FILE:spaces> $<TARGET_FILE:spacesctl>)
set_tests_properties(beside_release_0_1_0 PROPERTIES TIMEOUT 1200 COST 1000)
