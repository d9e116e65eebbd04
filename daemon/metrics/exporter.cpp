#include "daemon/metrics/exporter.hpp"

#include <fmt/core.h>
#include <httplib.h>

#include <algorithm>
#include <array>
#include <mutex>

#include "daemon/metrics/metrics.hpp"
#include "daemon/process/privileges.hpp"
#include "daemon/process/task.hpp"
#include "inspect/error.hpp"
#include "inspect/metrics.hpp"

namespace spaces::daemon {
namespace {

constexpr std::size_t kThreads = 8;
constexpr time_t kSecondsToRead = 2;
constexpr std::size_t kLongestBody = 1024;
// Making the metrics page counts every block. The page is cached, so that counting takes at most a fifth of the time
// however often it is requested.
constexpr int kPauseToWorkRatio = 4;

class Pages {
 public:
  explicit Pages(SupervisorChannel& supervisor) : supervisor_(supervisor) {}

  std::string current() {
    const std::lock_guard lock(mutex_);
    const shm::Duration asked = shm::now();
    if (asked < stale_at_) return page_;
    supervisor_.send({MessageType::kScrape});
    const std::optional<Message> answer = supervisor_.receive();
    if (!answer) supervisor_.exit_with({MessageType::kExiting});
    stale_at_ = shm::now() + (shm::now() - asked) * kPauseToWorkRatio;
    return page_ = group_by_metric(answer->body);
  }

 private:
  SupervisorChannel& supervisor_;
  std::mutex mutex_;
  std::string page_;
  shm::Duration stale_at_{};
};

// Binds the server to the endpoint, and returns the port that it got.
int listen_on(httplib::Server& server, const config::Endpoint& endpoint) {
  // httplib's default is SO_REUSEPORT, with which two servers would silently share a port.
  server.set_socket_options([](int socket) {
    const int yes = 1;
    setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
  });
  errno = 0;
  if (endpoint.port != 0 && server.bind_to_port(endpoint.host, endpoint.port)) return endpoint.port;
  if (const int port = endpoint.port == 0 ? server.bind_to_any_port(endpoint.host) : 0; port > 0) return port;
  // Only these errors are believed, because a failure to resolve the host leaves an arbitrary errno.
  constexpr std::array kSocketErrors{EADDRINUSE, EADDRNOTAVAIL, EACCES, EAFNOSUPPORT, EMFILE, ENFILE, ENOMEM};
  const int error = errno;
  const std::string cause =
      std::ranges::count(kSocketErrors, error) != 0 ? inspect::cause_of(error) : "no such address";
  throw std::runtime_error(fmt::format("cannot listen on {}: {}", endpoint.text(), cause));
}

}  // namespace

void Exporter::reconfigure(const std::optional<config::Endpoint>& endpoint) {
  if (!endpoint) return disable();
  if (*endpoint != std::exchange(endpoint_, *endpoint) || !working()) restart();
}

void Exporter::run_in_child(SupervisorChannel& supervisor) {
  httplib::Server server;
  endpoint_.port = static_cast<std::uint16_t>(listen_on(server, endpoint_));
  // If the daemon may not become nobody, it is an ordinary user already.
  drop_most_privileges(config::kNobody, config::kNobody.group);
  drop_remaining_privileges();

  Pages pages(supervisor);
  // The server calls this as it starts. Success is reported from here, since the server is sure to serve only once its
  // threads exist.
  server.new_task_queue = [&] {
    auto* const threads = new httplib::ThreadPool(kThreads);
    supervisor.info(fmt::format("serving http://{}/metrics", endpoint_.text()));
    supervisor.send({MessageType::kListening});
    return threads;
  };
  server.set_read_timeout(kSecondsToRead).set_keep_alive_max_count(1).set_payload_max_length(kLongestBody);
  server.Get("/metrics", [&](const httplib::Request& /*request*/, httplib::Response& response) {
    response.set_content(pages.current(), std::string(inspect::kMetricsContentType));
  });
  start_thread([&] {
    server.listen_after_bind();
    supervisor.exit_with({MessageType::kFatalError, "its server stopped"});
  });

  pollfd hang_up{.fd = supervisor.poll_entry().fd, .events = POLLRDHUP, .revents = 0};
  while (hang_up.revents == 0) wait_for({&hang_up, 1}, kNever);
  supervisor.exit_with({MessageType::kExiting});
}

void Exporter::handle_message(const Message& message) {
  if (message.type == MessageType::kListening) note_working();
  if (message.type == MessageType::kScrape) asked_ = true;
}

}  // namespace spaces::daemon
