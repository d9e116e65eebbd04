#pragma once

// What the debug heap does outside the calls to it: at a fault, at a fork and at exit.
namespace spaces::debug {

// Acts once. It may call malloc, so malloc must not call it.
void watch_process();

// Turns debug_fail_at off, unless this is the process that the option debug_pid names.
void spare_other_processes();

}  // namespace spaces::debug
