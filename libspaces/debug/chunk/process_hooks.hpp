#pragma once

// The debug heap's handlers for SIGSEGV, fork and exit.
namespace spaces::debug {

// Installs the handlers, unless they are installed already. It may call malloc, so malloc must not call it.
void install_process_hooks();

}  // namespace spaces::debug
