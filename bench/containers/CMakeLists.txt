find_package(Boost REQUIRED)
add_executable(bench_containers main.cpp)
target_link_libraries(bench_containers PRIVATE bench_harness spaces Boost::headers)
