file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/shm/*.cpp base/*.cpp region/*.cpp heap/*.cpp debug/*.cpp
                                    api/*.cpp arena/*.cpp)
add_library(spaces_objects OBJECT ${sources})
spaces_freestanding(spaces_objects)
# A folder and its subfolders are compiled as one file, which is several times quicker and lets its slow paths inline across files. Names
# that are local to a file must therefore be distinct within its folder.
set_target_properties(spaces_objects PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS sources)
  cmake_path(RELATIVE_PATH source BASE_DIRECTORY ${PROJECT_SOURCE_DIR} OUTPUT_VARIABLE relative)
  string(REGEX REPLACE "^(libspaces/)?([a-z]+)/.*" "\\2" folder ${relative})
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
endforeach()
set_source_files_properties(api/malloc.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
math(EXPR packed_version "${PROJECT_VERSION_MAJOR} << 16 | ${PROJECT_VERSION_MINOR} << 8 | ${PROJECT_VERSION_PATCH}")
set_source_files_properties(api/errors.cpp PROPERTIES COMPILE_DEFINITIONS SPACES_PACKED_VERSION=${packed_version})

add_library(spaces SHARED $<TARGET_OBJECTS:spaces_objects>)
set_target_properties(spaces PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
target_link_options(spaces PRIVATE LINKER:--as-needed LINKER:-z,nodelete)

add_library(spaces_static STATIC $<TARGET_OBJECTS:spaces_objects>)
set_target_properties(spaces_static PROPERTIES OUTPUT_NAME spaces)

# The replacements of malloc and operator new. A sanitizer has its own, and cannot run beside another.
set(libraries spaces spaces_static)
if(NOT SPACES_SANITIZE)
  add_library(spaces_override OBJECT override/malloc.cpp)
  spaces_freestanding(spaces_override)

  # Whole in itself. Being preloaded, it also answers the calls of a program that links libspaces.so.
  add_library(spaces_malloc SHARED override/new.cpp $<TARGET_OBJECTS:spaces_override> $<TARGET_OBJECTS:spaces_objects>)
  spaces_freestanding(spaces_malloc)
  target_compile_options(spaces_malloc PRIVATE -fsized-deallocation)
  set_target_properties(spaces_malloc PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0 EXPORT_NAME malloc)
  target_link_options(spaces_malloc PRIVATE LINKER:--as-needed LINKER:-z,nodelete LINKER:-z,now)
  # A C++ program may name none of its symbols, and --as-needed would then drop it.
  target_link_options(spaces_malloc INTERFACE LINKER:--no-as-needed)
  target_link_libraries(spaces_malloc PRIVATE ${CMAKE_DL_LIBS})
  add_library(Spaces::malloc ALIAS spaces_malloc)
  list(APPEND libraries spaces_malloc)

  # An archive that lists malloc in its index would replace it in a plain link too. So that member's bytes are appended
  # after the index is written, and only --whole-archive finds it. ranlib and strip undo this.
  set(member ${CMAKE_CURRENT_BINARY_DIR}/unindexed.a)
  add_custom_command(TARGET spaces_static POST_BUILD
    COMMAND ${CMAKE_COMMAND} -E rm -f ${member}
    COMMAND ${CMAKE_AR} qcS ${member} $<TARGET_OBJECTS:spaces_override>
    COMMAND sh -c "tail -c +9 \"$0\" >> \"$1\"" ${member} $<TARGET_FILE:spaces_static>
    VERBATIM)
  # An archive cannot depend on a file that is not its member, but it is rebuilt when one of its own is.
  add_dependencies(spaces_static spaces_override)
  set_property(SOURCE api/malloc.cpp APPEND PROPERTY OBJECT_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/override/malloc.cpp)
endif()

foreach(library IN LISTS libraries)
  target_include_directories(${library} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                               $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${library} PUBLIC Threads::Threads)
endforeach()
add_library(Spaces::spaces ALIAS spaces)
add_library(Spaces::spaces_static ALIAS spaces_static)
