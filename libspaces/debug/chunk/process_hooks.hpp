#pragma once

// What the debug heap does outside the calls to it: at a fault, at a fork and at exit.
namespace spaces::debug {

// Acts once. It may call malloc, so malloc must not call it.
void install_process_hooks();

}  // namespace spaces::debug
