#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "inspect/summary.hpp"

// Finds the clients that a user means by `--pid P` or `--pid P@NAMESPACE`.
namespace spaces::inspect {

struct PidSelector {
  std::size_t pid = 0;
  std::optional<std::uint32_t> pid_namespace;  // 0 selects a client whose namespace is unknown

  [[nodiscard]] std::string text() const;
  bool operator==(const PidSelector&) const = default;
};

PidSelector parse_pid_selector(std::string_view text);
// Returns the client's own pid and its namespace, which select it from any namespace.
PidSelector selector_of(const Client& client);

// Returns the client of every slot that is not vacant, whether it is attached or has departed.
std::vector<Client> read_all_clients(const ChunkView& view);

// Returns the candidates that have the pid as this PID namespace knows it, or else those that have it as their own.
// With a namespace, only its clients are considered, and their own pids come first.
std::vector<Client> match_clients(std::span<const Client> candidates, const PidSelector& selector);

// Returns the matching candidates, or throws an Error that lists the choices if they differ in pid or namespace. The
// result may be empty. It has several entries if a process attached several times, or if its pid was reused.
std::vector<Client> select_clients(std::span<const Client> candidates, const PidSelector& selector);

}  // namespace spaces::inspect
