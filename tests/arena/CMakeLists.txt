spaces_test(arena_test)
# For kills at every instruction.
target_sources(arena_test PRIVATE ../crash/tracee.cpp ../crash/pid_namespaces.cpp)
