find_package(fmt REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(spaces_inspect STATIC ${sources})
spaces_source(spaces_inspect)
target_include_directories(spaces_inspect PUBLIC ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/libspaces)
target_link_libraries(spaces_inspect PUBLIC spaces_static fmt::fmt)
set_target_properties(spaces_inspect PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
