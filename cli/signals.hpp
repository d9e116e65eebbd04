#pragma once

#include <csignal>
#include <initializer_list>
#include <optional>

#include "cli/descriptor.hpp"

namespace spaces::cli {

// While it exists, these signals wait to be asked for, so that a verb can clean up. One that is ignored stays so.
class HeldSignals {
 public:
  HeldSignals(std::initializer_list<int> signals);
  ~HeldSignals() { sigprocmask(SIG_SETMASK, &before_, nullptr); }

  // Readable when one has come.
  [[nodiscard]] int descriptor() const { return queue_.number(); }
  [[nodiscard]] std::optional<int> take() const;

 private:
  sigset_t before_{};
  Descriptor queue_;
};

}  // namespace spaces::cli
