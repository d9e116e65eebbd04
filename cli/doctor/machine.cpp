#include "cli/doctor/machine.hpp"

#include <linux/capability.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <fstream>

#include "base/units.hpp"

namespace spaces::cli::doctor {

std::optional<std::uint64_t> sysctl_value(std::string name) {
  std::ranges::replace(name, '.', '/');
  std::uint64_t value = 0;
  return std::ifstream("/proc/sys/" + name) >> value ? std::optional(value) : std::nullopt;
}

std::optional<std::uint64_t> meminfo_value(std::string_view field) {
  std::ifstream file("/proc/meminfo");
  std::uint64_t value = 0;
  for (std::string name, unit; file >> name >> value && std::getline(file, unit);) {
    if (name == std::string(field) + ':') return unit.empty() ? value : value * base::kKiB;
  }
  return std::nullopt;
}

rlimit resource_limit(decltype(RLIMIT_AS) resource) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  getrlimit(resource, &limit);
  return limit;
}

bool has_capability(unsigned capability) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3, .pid = 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  syscall(SYS_capget, &header, sets.data());
  return (sets[CAP_TO_INDEX(capability)].effective >> (capability % 32) & 1U) != 0;
}

std::optional<bool> is_in_first_namespace(NamespaceKind kind) {
  // The kernel gives its first namespaces fixed inode numbers.
  constexpr std::array<std::pair<const char*, ino_t>, 3> kFirst{
      {{"/proc/self/ns/ipc", 0xefffffff}, {"/proc/self/ns/pid", 0xeffffffc}, {"/proc/self/ns/user", 0xeffffffd}}};
  const auto [path, inode] = kFirst[static_cast<std::size_t>(kind)];
  struct stat status {};
  return stat(path, &status) == 0 ? std::optional(status.st_ino == inode) : std::nullopt;
}

bool is_mapped(id_t id, const std::string& map) {
  std::ifstream ranges("/proc/self/" + map);
  if (!ranges) return true;
  for (std::uint64_t first = 0, outside = 0, count = 0; ranges >> first >> outside >> count;) {
    if (id >= first && id - first < count) return true;
  }
  return false;
}

}  // namespace spaces::cli::doctor
