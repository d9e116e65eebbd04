#include "inspect/pid_selector.hpp"

#include <fmt/core.h>

#include <charconv>
#include <map>

#include "inspect/error.hpp"
#include "inspect/text.hpp"

namespace spaces::inspect {

std::string PidSelector::text() const {
  return pid_namespace ? fmt::format("{}@{}", pid, *pid_namespace) : std::to_string(pid);
}

PidSelector parse_pid_selector(std::string_view text) {
  PidSelector selector;
  const char* const end = text.data() + text.size();
  std::from_chars_result parsed = std::from_chars(text.data(), end, selector.pid);
  if (parsed.ec == std::errc{} && parsed.ptr != end && *parsed.ptr == '@') {
    parsed = std::from_chars(parsed.ptr + 1, end, selector.pid_namespace.emplace());
  }
  if (parsed.ec == std::errc{} && parsed.ptr == end) return selector;
  throw Error(SPACES_ERR_BAD_ARGUMENT,
              quote(text) + " is not a whole number such as 4242, or PID@NAMESPACE such as 1@4026532301");
}

PidSelector selector_of(const Client& client) {
  return {static_cast<std::size_t>(client.pid()), client.pid_namespace.value_or(0)};
}

std::vector<Client> read_all_clients(const ChunkView& view) {
  std::vector<Client> clients;
  for (const region::ClientSlot& slot : view.tables().clients()) {
    if (std::optional<Client> client = read_client(view, slot)) clients.push_back(std::move(*client));
  }
  return clients;
}

std::vector<Client> match_clients(std::span<const Client> candidates, const PidSelector& selector) {
  std::vector<Client> by_local_pid;
  std::vector<Client> by_own_pid;
  for (const Client& client : candidates) {
    const PidSelector own = selector_of(client);
    if (selector.pid_namespace && selector.pid_namespace != own.pid_namespace) continue;
    if (client.local_pid && static_cast<std::size_t>(*client.local_pid) == selector.pid) by_local_pid.push_back(client);
    if (own.pid == selector.pid) by_own_pid.push_back(client);
  }
  if (selector.pid_namespace && !by_own_pid.empty()) return by_own_pid;
  return by_local_pid.empty() ? by_own_pid : by_local_pid;
}

std::vector<Client> select_clients(std::span<const Client> candidates, const PidSelector& selector) {
  std::vector<Client> matches = match_clients(candidates, selector);
  std::map<std::string, const Client*> choices;
  for (const Client& client : matches) choices[selector_of(client).text()] = &client;
  if (choices.size() <= 1) return matches;
  std::string message = fmt::format("--pid {} is ambiguous; give one of these:", selector.text());
  for (const auto& [choice, client] : choices) {
    message += fmt::format("\n  --pid {}  {}", choice, printable(client->name));
    if (!client->host.empty()) message += " on " + printable(client->host);
    if (client->local_pid) message += fmt::format(", which is process {} here", *client->local_pid);
  }
  throw Error(SPACES_ERR_BAD_ARGUMENT, message);
}

}  // namespace spaces::inspect
