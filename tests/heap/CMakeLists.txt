spaces_test(heap_test)
target_compile_definitions(heap_test PRIVATE MALLOC_DOC="${PROJECT_SOURCE_DIR}/docs/malloc.md")
