spaces_test(debug_test)

# The rest replaces malloc, which cannot be done beside a sanitizer.
if(SPACES_SANITIZE)
  set_source_files_properties(checks/bug_report_test.cpp checks/leak_check_test.cpp chunk/run_test.cpp heap/debug_heap_test.cpp
                              output/descriptors_test.cpp stacks/unwind_test.cpp PROPERTIES HEADER_FILE_ONLY ON)
  # A search for leaks stops every thread and reads all memory, a sanitizer's own among them.
  set_tests_properties(debug_test PROPERTIES ENVIRONMENT "GTEST_FILTER=-*.LeakCheck*:*.TheOptionsMakeOtherChunks*")
  return()
endif()

# Each is built as a user's release build is: optimised, and with no frame pointers.
file(GLOB programs CONFIGURE_DEPENDS programs/*.c programs/*.cpp)
foreach(source IN LISTS programs)
  get_filename_component(name ${source} NAME_WE)
  add_executable(buggy_${name} ${source})
  target_compile_options(buggy_${name} PRIVATE -O2 -g -fomit-frame-pointer -fno-optimize-sibling-calls -w
                                               $<$<COMPILE_LANGUAGE:CXX>:-fsized-deallocation>)
  target_link_libraries(buggy_${name} PRIVATE Threads::Threads)
  set_target_properties(buggy_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  add_dependencies(debug_test buggy_${name})
endforeach()
target_link_libraries(buggy_race PRIVATE spaces_static)

add_dependencies(debug_test spacesctl spaces_static)
target_compile_definitions(debug_test PRIVATE
  SPACESCTL="$<TARGET_FILE:spacesctl>" ARCHIVE="$<TARGET_FILE:spaces_static>"
  MALLOC_LIBRARY="$<TARGET_SONAME_FILE:spaces_malloc>" BIN_TO_LIB="../${CMAKE_INSTALL_LIBDIR}"
  PROGRAMS="${CMAKE_CURRENT_BINARY_DIR}" SOURCES="${CMAKE_CURRENT_SOURCE_DIR}/programs")
