spaces_test(shm_test)
