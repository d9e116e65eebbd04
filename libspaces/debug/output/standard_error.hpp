#pragma once

// Chooses the descriptor that reports and statistics go to. It is not always 2, because a program may close stderr and
// reuse that number for a data file.
namespace spaces::debug::standard_error {

// Records which file stderr is now, for output that an environment variable asks for. The program knows nothing of such
// output, so it must not go to a file that the program later opens under that number.
void pin_to_current_file();

// Keeps a duplicate of stderr. Programs such as ls close stderr before they end, and the leak check comes after that.
void keep_copy();

// Returns the descriptor to pass to write_text, which refuses a data file that has taken the number 2.
int descriptor();

}  // namespace spaces::debug::standard_error
