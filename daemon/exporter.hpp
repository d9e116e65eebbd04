#pragma once

#include <string>
#include <utility>

#include "daemon/config.hpp"
#include "daemon/post.hpp"

namespace spaces::daemon {

// The post of the child that serves /metrics. That child alone faces the network: it has no rights, maps no chunk, and
// asks the supervisor for each page.
class Exporter final : public Post {
 public:
  Exporter() : Post("spacesd-metrics", "metrics", "not served") { retire(); }

  void reconfigure(const std::optional<Endpoint>& endpoint);

  // True once for each page that it asks for.
  bool take_request() { return std::exchange(asked_, false); }
  void answer(std::string parts) { send({Subject::kPage, std::move(parts)}); }

 private:
  void work(Uplink& uplink) override;
  void take(const Message& message) override;

  Endpoint endpoint_;
  bool asked_ = false;
};

}  // namespace spaces::daemon
