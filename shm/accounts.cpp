#include "shm/accounts.hpp"

#include "shm/small_file.hpp"

namespace spaces::shm {
namespace {

// Both files start each line with `name:password:id:`.
AccountName find_name(const char* path, std::uint64_t id) {
  AccountName name{};
  for_each_line(path, [&](std::string_view line) {
    const std::size_t name_end = line.find(':');
    const std::size_t password_end = line.find(':', name_end + 1);
    if (name_end >= name.size() || password_end == std::string_view::npos || name[0] != '\0') return;
    const std::string_view rest(line.data() + password_end + 1, line.size() - password_end - 1);
    if (!rest.starts_with(':') && leading_number(rest) == id) line.copy(name.data(), name_end);
  });
  return name;
}

}  // namespace

AccountName user_name(uid_t user) { return find_name("/etc/passwd", user); }

AccountName group_name(gid_t group) { return find_name("/etc/group", group); }

}  // namespace spaces::shm
