set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  message(FATAL_ERROR "Spaces runs on Linux x86-64 only")
endif()

find_package(Threads REQUIRED)

if(SPACES_SANITIZE)
  add_compile_options(-fsanitize=${SPACES_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer -g1)
  # That check needs RTTI, which the library's classes do not have.
  add_compile_options(-fno-sanitize=vptr)
  add_link_options(-fsanitize=${SPACES_SANITIZE})
endif()

# For the product's own source: its warnings, and its headers by folder, as in "region/tables.hpp".
function(spaces_source target)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wconversion -Wshadow $<$<BOOL:${SPACES_WERROR}>:-Werror>)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/libspaces
                                               ${PROJECT_SOURCE_DIR}/libspaces/include)
endfunction()

# For what goes into libspaces, which a C program links without libstdc++.
function(spaces_freestanding target)
  spaces_source(${target})
  target_compile_options(${target} PRIVATE -fno-exceptions -fno-rtti -fno-threadsafe-statics -ftls-model=initial-exec
                                           -fasynchronous-unwind-tables -mpopcnt -fno-plt -U_GLIBCXX_ASSERTIONS)
  target_compile_options(${target} PRIVATE "SHELL:-include shm/freestanding.hpp")
  # Sanitized builds are otherwise unoptimised, which is quicker to compile than it is slower to test.
  if(SPACES_SANITIZE)
    target_compile_options(${target} PRIVATE -O1)
  endif()
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden
                                             VISIBILITY_INLINES_HIDDEN ON)
endfunction()
