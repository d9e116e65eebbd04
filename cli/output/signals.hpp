#pragma once

#include <csignal>
#include <initializer_list>
#include <optional>

#include "inspect/descriptor.hpp"

namespace spaces::cli {

// While it exists, these signals wait to be asked for, so that a verb can clean up. One that is ignored stays so.
class BlockedSignals {
 public:
  BlockedSignals(std::initializer_list<int> signals);
  ~BlockedSignals() { sigprocmask(SIG_SETMASK, &before_, nullptr); }

  // Readable when one has come.
  [[nodiscard]] int descriptor() const { return queue_.number(); }
  [[nodiscard]] std::optional<int> take() const;

 private:
  sigset_t before_{};
  inspect::Descriptor queue_;
};

}  // namespace spaces::cli
