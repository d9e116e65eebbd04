#pragma once

#include <csignal>
#include <initializer_list>
#include <optional>

#include "inspect/descriptor.hpp"

namespace spaces::cli {

// Blocks the given signals while it exists, so that a verb can poll for them and clean up. An ignored signal stays
// ignored.
class BlockedSignals {
 public:
  BlockedSignals(std::initializer_list<int> signals);
  ~BlockedSignals() { sigprocmask(SIG_SETMASK, &before_, nullptr); }

  // Returns a descriptor that is readable when a signal is pending.
  [[nodiscard]] int descriptor() const { return queue_.number(); }
  [[nodiscard]] std::optional<int> take() const;

 private:
  sigset_t before_{};
  inspect::Descriptor queue_;
};

}  // namespace spaces::cli
