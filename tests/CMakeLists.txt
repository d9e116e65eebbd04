find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support_sources})
target_include_directories(test_support PUBLIC . ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/libspaces)
target_link_libraries(test_support PUBLIC spaces_static GTest::gmock)
target_compile_definitions(test_support PRIVATE TOOLS_FOLDER="${PROJECT_BINARY_DIR}/tools")
# Tests are most of the build, and gain nothing from optimisation; the library under them is the release build.
target_compile_options(test_support PUBLIC -O0)
set_target_properties(test_support PROPERTIES UNITY_BUILD ON)

# One program from the *_test.cpp files of the calling folder and its subfolders. Further arguments are libraries to link.
# The files are compiled together, since reading GoogleTest costs more than most of them: keep their local names distinct.
function(spaces_test name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *_test.cpp)
  add_executable(${name} ${sources})
  target_link_libraries(${name} PRIVATE test_support ${ARGN})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
endfunction()

file(GLOB folders CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(folder IN LISTS folders)
  get_filename_component(folder ${folder} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
