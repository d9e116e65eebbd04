#pragma once

#include <sys/types.h>

#include <functional>
#include <optional>
#include <string>

#include "daemon/process/channel.hpp"
#include "daemon/process/supervisor_channel.hpp"

namespace spaces::daemon {

// A process forked by the supervisor, which has one thread so that this is safe. It is killed with this object.
class Child {
 public:
  // The child keeps no descriptor but stderr and its uplink. An exception in any of its threads is sent as kFatalError.
  Child(const char* process_name, const std::function<void(SupervisorChannel&)>& body);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  [[nodiscard]] Channel& channel() { return *channel_; }
  void kill() const;

  // Never waits. Once it has ended, says how: "was killed by SIGSEGV". One that is found stopped is killed, since it
  // may hold a chunk's mutex.
  std::optional<std::string> try_wait();

 private:
  pid_t pid_ = 0;  // 0 once collected
  bool was_stopped_ = false;
  std::optional<Channel> channel_;
};

}  // namespace spaces::daemon
