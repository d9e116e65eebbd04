#include "cli/command/new_chunk.hpp"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/output/formatting.hpp"
#include "cli/output/terminal.hpp"

namespace spaces::cli {
namespace {

gid_t parse_group(const std::string& text) {
  if (const std::optional<gid_t> group = config::find_group(text)) return *group;
  throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, inspect::quote(text) + " is not a group on this machine");
}

}  // namespace

config::User parse_user(const std::string& text) {
  if (const std::optional<config::User> user = config::find_user(text)) return *user;
  throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, inspect::quote(text) + " is not a user on this machine");
}

void NewChunk::declare_options(Arguments& arguments) {
  arguments.option("--owner", "USER", owner, parse_user, "its owner, by name or number (default: you)");
  arguments.option("--group", "GROUP", group, parse_group, "its group (default: the owner's primary group)");
  arguments.option("--mode", "MODE", mode, inspect::parse_mode, "permissions, in octal (default 600)");
  arguments.option("--key", "KEY", key, inspect::parse_key, "a System V key, such as 0x4d2, instead of the default");
}

region::SharedSpec NewChunk::prepare(std::size_t size) const {
  region::SharedSpec spec;
  spec.label = {name, key.value_or(shm::key_for_name(name))};
  spec.size = size;
  spec.flags = {SPACES_CHUNK_PERSIST};
  const config::User user = owner.value_or(config::User{geteuid(), getegid()});
  spec.ownership = {user.id, group.value_or(user.group), mode};
  // The user and the group that create a segment keep their access to it, whoever it is then given to.
  if (user.id != geteuid() && geteuid() != 0) {
    warn("as its creator you keep full access to the chunk, so spacesd will not adopt it; run this as root instead");
  }
  if (setegid(spec.ownership.group) != 0 && (mode & S_IRWXG) != 0) {
    warn(fmt::format("your own group, {}, gets the group's access too; run this as root to avoid that",
                     inspect::printable(config::group_text(getegid()))));
  }
  return spec;
}

void warn_of_odd_ceiling(std::size_t ceiling, std::size_t footprint, std::size_t size) {
  if (ceiling > size) {
    warn(inspect::describe_ceiling_above(size));
  } else if (ceiling != 0 && ceiling < footprint) {
    warn(fmt::format("the footprint is {} already: no block is freed, and the chunk will not grow",
                     format_size(footprint)));
  }
}

}  // namespace spaces::cli
