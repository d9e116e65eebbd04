find_package(Boost REQUIRED)
add_executable(bench_shared main.cpp)
# The shared library, so that a call costs Spaces what it costs its peers.
target_link_libraries(bench_shared PRIVATE bench_harness spaces Boost::headers)
