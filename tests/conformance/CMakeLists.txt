spaces_test(conformance_test)
target_compile_definitions(conformance_test PRIVATE PROJECT_VERSION="${PROJECT_VERSION}")

# The same source as C and as C++.
configure_file(everyday_use.c everyday_use.cpp COPYONLY)
add_executable(everyday_use_c everyday_use.c)
add_executable(everyday_use_cpp ${CMAKE_CURRENT_BINARY_DIR}/everyday_use.cpp)
set_target_properties(everyday_use_c PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
foreach(program everyday_use_c everyday_use_cpp)
  target_compile_options(${program} PRIVATE -Wall -Wextra -Wpedantic -Werror -O0)
  target_link_libraries(${program} PRIVATE spaces)
  add_test(NAME ${program} COMMAND ${program})
endforeach()
