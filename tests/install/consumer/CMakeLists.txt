# A user's project, which gets Spaces from SOURCE, from GIT_URL, or else from where it is installed.
cmake_minimum_required(VERSION 3.20)
project(Consumer C CXX)

if(SOURCE)
  add_subdirectory(${SOURCE} _deps/spaces-build)
elseif(GIT_URL)
  include(FetchContent)
  FetchContent_Declare(Spaces GIT_REPOSITORY ${GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(Spaces)
else()
  find_package(Spaces 0.1 REQUIRED)
endif()

add_executable(c_app app.c)
target_link_libraries(c_app PRIVATE Spaces::spaces)

add_executable(static_app app.c)
target_link_libraries(static_app PRIVATE Spaces::spaces_static)

add_executable(malloc_app app.c)
target_link_libraries(malloc_app PRIVATE Spaces::malloc)

add_executable(cpp_app app.cpp)
target_link_libraries(cpp_app PRIVATE Spaces::spaces)
set_target_properties(cpp_app PROPERTIES CXX_STANDARD 17 CXX_EXTENSIONS OFF)
target_compile_options(cpp_app PRIVATE -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
