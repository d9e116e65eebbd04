spaces_test(backings_test)
