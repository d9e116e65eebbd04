spaces_test(api_test rapidcheck)

# These have one thread, so TSan could only make them slow.
if(SPACES_SANITIZE STREQUAL "thread")
  set_tests_properties(api_test PROPERTIES ENVIRONMENT "GTEST_FILTER=-Memory.*:SizingRule.*")
endif()
