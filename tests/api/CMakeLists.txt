spaces_test(api_test rapidcheck)
