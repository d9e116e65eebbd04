#pragma once

#include <unistd.h>

#include "base/options.hpp"

// The option debug_fail_at, which makes one allocation fail so that a program's error paths can be tested.
namespace spaces::debug {

// Whether the option debug_pid lets this process inject a failure and look for leaks at exit.
inline bool is_chosen_process() {
  const std::size_t chosen = base::Options::get(base::Option::kDebugPid);
  return chosen == 0 || chosen == static_cast<std::size_t>(getpid());
}

// Turns debug_fail_at off, unless this is the process that the option debug_pid names.
inline void confine_fault_injection() {
  base::Fault none;
  if (!is_chosen_process()) base::Options::set(base::Option::kDebugFailAt, 0, none);
}

// Counts one allocation. Returns true, and sets `fault`, if it is the one to fail. The option itself is the countdown,
// so a program can set it again and again.
inline bool should_inject_failure(base::Fault& fault) {
  const std::size_t left = base::Options::get(base::Option::kDebugFailAt);
  if (left != 0) base::Options::set(base::Option::kDebugFailAt, left - 1, fault);
  if (left == 1) fault.set(SPACES_ERR_OUT_OF_MEMORY) << "the option debug_fail_at makes this allocation fail";
  return left == 1;
}

}  // namespace spaces::debug
