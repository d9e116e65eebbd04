#pragma once

#include <sys/types.h>

#include <functional>
#include <optional>
#include <string>

#include "daemon/process/channel.hpp"
#include "daemon/process/supervisor_channel.hpp"

namespace spaces::daemon {

// A process that the supervisor forks. Forking is safe because the supervisor has only one thread. Destroying this
// object kills the process.
class Child {
 public:
  // The child keeps no descriptor but stderr and its channel to the supervisor. An exception in any of its threads is
  // sent as kFatalError.
  Child(const char* process_name, const std::function<void(SupervisorChannel&)>& body);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  [[nodiscard]] Channel& channel() { return *channel_; }
  void kill() const;

  // Never waits. If the child has ended, it returns how, as in "was killed by SIGSEGV". A child that is found stopped
  // is killed, since it may hold a chunk's mutex.
  std::optional<std::string> try_wait();

 private:
  pid_t pid_ = 0;  // 0 once the child has been waited for
  bool was_stopped_ = false;
  std::optional<Channel> channel_;
};

}  // namespace spaces::daemon
