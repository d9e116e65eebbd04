#pragma once

#include <sys/resource.h>
#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

// These functions read the machine's settings and this process's rights. Each returns nothing if /proc does not tell.
namespace spaces::cli::doctor {

// Returns a setting whose name is written as for sysctl(8), such as "vm.overcommit_memory".
std::optional<std::uint64_t> sysctl_value(std::string name);
// Returns a field of /proc/meminfo, in bytes if it is a size.
std::optional<std::uint64_t> meminfo_value(std::string_view field);

rlimit resource_limit(decltype(RLIMIT_AS) resource);
bool has_capability(unsigned capability);

enum class NamespaceKind : std::uint8_t { kIpc, kPid, kUser };
// Says whether this process is in the namespace that the machine started with.
std::optional<bool> is_in_first_namespace(NamespaceKind kind);

// Whether an id exists in this user namespace. `map` is "uid_map" or "gid_map". Without /proc, every id is taken to.
bool is_mapped(id_t id, const std::string& map);

}  // namespace spaces::cli::doctor
