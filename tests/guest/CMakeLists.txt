spaces_test(guest_test)
