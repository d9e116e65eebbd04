#pragma once

#include <string>
#include <utility>

#include "config/config.hpp"
#include "daemon/process/supervised_child.hpp"

namespace spaces::daemon {

// Supervises the child that serves /metrics. Only that child faces the network, so it has no privileges, maps no chunk,
// and asks the supervisor for each page.
class Exporter final : public SupervisedChild {
 public:
  Exporter() : SupervisedChild("spacesd-metrics", "metrics", "not served") { disable(); }

  void reconfigure(const std::optional<config::Endpoint>& endpoint);

  // Returns true once for each page that the child has requested.
  bool take_request() { return std::exchange(asked_, false); }
  void answer(std::string parts) { send({MessageType::kPage, std::move(parts)}); }

 private:
  void run_in_child(SupervisorChannel& supervisor) override;
  void handle_message(const Message& message) override;

  config::Endpoint endpoint_;
  bool asked_ = false;
};

}  // namespace spaces::daemon
