find_package(Boost REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(talloc REQUIRED IMPORTED_TARGET talloc)
add_executable(bench_chunks main.cpp)
# mimalloc is reached through pointers, so the other libraries are called in the same way.
target_compile_options(bench_chunks PRIVATE -fno-plt)
target_link_libraries(bench_chunks PRIVATE bench_harness spaces Boost::headers PkgConfig::talloc ${CMAKE_DL_LIBS})
