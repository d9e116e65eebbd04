file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/shm/*.cpp base/*.cpp region/*.cpp api/*.cpp)
add_library(spaces_objects OBJECT ${sources})
spaces_freestanding(spaces_objects)
math(EXPR packed_version "${PROJECT_VERSION_MAJOR} << 16 | ${PROJECT_VERSION_MINOR} << 8 | ${PROJECT_VERSION_PATCH}")
set_source_files_properties(api/errors.cpp PROPERTIES COMPILE_DEFINITIONS SPACES_PACKED_VERSION=${packed_version})

add_library(spaces SHARED $<TARGET_OBJECTS:spaces_objects>)
set_target_properties(spaces PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
target_link_options(spaces PRIVATE LINKER:--as-needed LINKER:-z,nodelete)

add_library(spaces_static STATIC $<TARGET_OBJECTS:spaces_objects>)
set_target_properties(spaces_static PROPERTIES OUTPUT_NAME spaces)

foreach(library spaces spaces_static)
  target_include_directories(${library} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                               $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${library} PUBLIC Threads::Threads)
  add_library(Spaces::${library} ALIAS ${library})
endforeach()
