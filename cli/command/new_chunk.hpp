#pragma once

#include <optional>
#include <string>

#include "cli/command/verb.hpp"
#include "region/attach/create.hpp"

namespace spaces::cli {

// What `create` and `restore` are both told about the chunk that they make.
struct NewChunk {
  std::string name;
  std::optional<shm::Key> key;
  mode_t mode = 0600;

  void declare_options(Arguments& arguments);
  // A persistent chunk of this user. It refers to `name`.
  [[nodiscard]] region::SharedSpec spec(std::size_t size) const;
};

// Says so if a ceiling will not do what the user most likely expects.
void warn_of_odd_ceiling(std::size_t ceiling, std::size_t footprint, std::size_t size);

}  // namespace spaces::cli
