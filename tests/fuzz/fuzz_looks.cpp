#include <cstdlib>

#include "corrupt_chunk.hpp"
#include "read_only_verbs.hpp"
#include "support/isolation.hpp"

// spacesctl's own main, under the name that this build gives it.
int spacesctl_main(int argc, char** argv);

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  // Otherwise `list` would wander among the machine's chunks.
  if (!spaces::test::isolate_segments()) std::abort();
  return 0;
}

// The first byte chooses the verb, and the rest is the ruin.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  const spaces::test::CorruptChunkCopies shown(spaces::test::corrupt_chunk({data + 1, size - 1}));
  std::vector<spaces::test::Words> read_only_commands = shown.read_only_commands(data[0] % 4);
  std::vector<char*> arguments{nullptr};
  for (std::string& word : read_only_commands[data[0] / 4 % read_only_commands.size()])
    arguments.push_back(word.data());
  if (spacesctl_main(static_cast<int>(arguments.size()), arguments.data()) > 1) std::abort();
  return 0;
}
