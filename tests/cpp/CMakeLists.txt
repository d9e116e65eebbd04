find_package(Boost REQUIRED)
spaces_test(cpp_test Boost::headers)
