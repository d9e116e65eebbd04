#include "cli/command/new_chunk.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include "cli/output/formatting.hpp"
#include "cli/output/terminal.hpp"

namespace spaces::cli {

void NewChunk::declare_options(Arguments& arguments) {
  arguments.option("--mode", "MODE", mode, inspect::parse_mode, "permissions, in octal (default 600)");
  arguments.option("--key", "KEY", key, inspect::parse_key, "a System V key, such as 0x4d2, instead of the default");
}

region::SharedSpec NewChunk::spec(std::size_t size) const {
  region::SharedSpec spec;
  spec.label = {name, key.value_or(shm::key_for_name(name))};
  spec.size = size;
  spec.flags = {SPACES_CHUNK_PERSIST};
  spec.ownership = {geteuid(), getegid(), mode};
  return spec;
}

void warn_of_odd_ceiling(std::size_t ceiling, std::size_t footprint, std::size_t size) {
  if (ceiling > size) {
    warn(fmt::format("the ceiling is above the chunk's size of {}, so it has no effect", format_size(size)));
  } else if (ceiling != 0 && ceiling < footprint) {
    warn(fmt::format("the footprint is {} already: no block is freed, and the chunk will not grow",
                     format_size(footprint)));
  }
}

}  // namespace spaces::cli
