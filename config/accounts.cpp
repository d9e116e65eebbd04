#include "config/accounts.hpp"

#include <grp.h>
#include <pwd.h>

#include <cerrno>
#include <charconv>
#include <system_error>

namespace spaces::config {
namespace {

std::optional<id_t> as_number(const std::string& account) {
  id_t number = 0;
  const char* const end = account.data() + account.size();
  const auto [stop, error] = std::from_chars(account.data(), end, number);
  // -1 is refused, because setresuid takes it to mean "leave this id unchanged".
  if (error != std::errc{} || stop != end || number == static_cast<id_t>(-1)) return std::nullopt;
  return number;
}

// The name service returns null both for an unknown account and when a resource limit prevents the lookup.
void throw_if_lookup_failed() {
  if (errno != EMFILE && errno != ENFILE && errno != ENOMEM) return;
  throw std::system_error(errno, std::generic_category(), "cannot look up the account");
}

}  // namespace

std::optional<User> find_user(const std::string& account) {
  const std::optional<id_t> number = as_number(account);
  errno = 0;
  if (const passwd* const entry = number ? getpwuid(*number) : getpwnam(account.c_str())) {
    return User{entry->pw_uid, entry->pw_gid};
  }
  throw_if_lookup_failed();
  return number ? std::optional(User{*number, kNobody.group}) : std::nullopt;
}

std::optional<gid_t> find_group(const std::string& account) {
  if (const std::optional<id_t> number = as_number(account)) return number;
  errno = 0;
  if (const group* const entry = getgrnam(account.c_str())) return entry->gr_gid;
  throw_if_lookup_failed();
  return std::nullopt;
}

std::string user_text(uid_t user) {
  const passwd* const entry = getpwuid(user);
  return entry != nullptr ? entry->pw_name : std::to_string(user);
}

std::string group_text(gid_t group) {
  const auto* const entry = getgrgid(group);
  return entry != nullptr ? entry->gr_name : std::to_string(group);
}

}  // namespace spaces::config
