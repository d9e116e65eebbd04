spaces_test(base_test)
