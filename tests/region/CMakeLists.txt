spaces_test(region_test)
