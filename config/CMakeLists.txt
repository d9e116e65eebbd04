find_package(PkgConfig REQUIRED)
pkg_check_modules(toml REQUIRED IMPORTED_TARGET tomlplusplus)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(spaces_config STATIC ${sources})
spaces_source(spaces_config)
target_link_libraries(spaces_config PUBLIC spaces_inspect PRIVATE PkgConfig::toml)
target_compile_options(spaces_config PRIVATE $<$<CONFIG:Release>:-O1>)
