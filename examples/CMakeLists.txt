function(spaces_example source)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  spaces_source(${name})
  target_link_libraries(${name} PRIVATE Spaces::spaces ${ARGN})
  set_target_properties(${name} PROPERTIES C_STANDARD 11 CXX_STANDARD 17)
endfunction()

# What `make demo` runs.
spaces_example(word_index.c)
if(NOT BUILD_TESTING)
  set_target_properties(word_index PROPERTIES EXCLUDE_FROM_ALL ON)
  return()
endif()

spaces_example(producer_consumer.c)
spaces_example(shared_cache.c)
spaces_example(worker_pool.c)
