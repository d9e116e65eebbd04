#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "config/parser.hpp"
#include "daemon/metrics/exporter.hpp"
#include "daemon/supervisor/supervised_worker.hpp"
#include "inspect/descriptor.hpp"

namespace spaces::daemon {

// The daemon's main process. It maps no chunk and waits for no child, so no chunk and no client can crash or stall it.
class Supervisor {
 public:
  using LoadConfig = std::function<config::Config(config::Accounts)>;

  // Throws, having touched no chunk, if the config is bad or another daemon keeps its chunks.
  explicit Supervisor(LoadConfig load);

  // Runs until SIGTERM or SIGINT arrives.
  void run();

 private:
  void apply(const config::Config& config);
  void take_instance_locks();
  std::vector<SupervisedChild*> children();
  void wait_and_dispatch();
  void take_signals();
  void reload();
  void stop();
  void announce_once_settled();
  void serve_metrics(shm::Duration now);
  void feed_watchdog(shm::Duration now);

  LoadConfig load_;
  inspect::Descriptor signals_;
  std::map<std::string, SupervisedWorker> chunks_;
  Exporter exporter_;
  const char* announcement_ = "ready";  // logged once all children have settled
  bool config_is_current_ = true;
  bool stopping_ = false;
  std::string status_;
  shm::Duration page_due_ = kNever;
  shm::Duration watchdog_period_{};
  shm::Duration watchdog_due_ = kNever;
};

}  // namespace spaces::daemon
