#pragma once

#include <optional>
#include <string>

#include "cli/command/verb.hpp"
#include "config/accounts.hpp"
#include "region/attach/create.hpp"

namespace spaces::cli {

// The settings of a new chunk that `create` and `restore` both take.
struct NewChunk {
  std::string name;
  std::optional<shm::Key> key;
  mode_t mode = 0600;
  std::optional<config::User> owner;  // defaults to this user
  std::optional<gid_t> group;         // defaults to the owner's primary group

  void declare_options(Arguments& arguments);
  // Returns the spec of a persistent chunk, and takes on the chunk's group if this process may. The spec points into
  // `name`, and must not outlive it.
  [[nodiscard]] region::SharedSpec prepare(std::size_t size) const;
};

// Parses a user's name or number, for Arguments::option.
config::User parse_user(const std::string& text);

// Warns if the ceiling is above the chunk's size or below its footprint, since the user is unlikely to expect the
// effect.
void warn_of_odd_ceiling(std::size_t ceiling, std::size_t footprint, std::size_t size);

}  // namespace spaces::cli
