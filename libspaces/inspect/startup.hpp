#pragma once

namespace spaces::inspect {

// Makes spacesd or spacesctl safe under whatever descriptors and resource limits it was started with. Call it first.
//   - No later file or socket gets the number of a closed standard stream, so none receives messages meant for it.
//   - A write that is refused by RLIMIT_FSIZE or by a closed pipe fails with an error, and raises no fatal signal.
//   - RLIMIT_CPU, or an exception that nothing catches, ends the program with status 1 and a line that names the cause.
void prepare_process(const char* program_name);

}  // namespace spaces::inspect
