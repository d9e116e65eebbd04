#pragma once

// Where reports and statistics go. A program may close stderr and give its number to a file of data.
namespace spaces::debug::standard_error {

// Notes which file stderr is, for output that the environment asks for. The program knows nothing of such output, so it
// must not go to whatever file the program later has under that number.
void pin_to_current_file();

// Programs such as ls close stderr before they end, and the leak check comes after that.
void keep_copy();

// The descriptor to write to, or -1 if there is none.
int descriptor();

}  // namespace spaces::debug::standard_error
