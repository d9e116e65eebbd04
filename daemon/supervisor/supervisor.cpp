#include "daemon/supervisor/supervisor.hpp"

#include <fmt/core.h>
#include <sys/signalfd.h>
#include <systemd/sd-daemon.h>

#include <algorithm>
#include <array>
#include <csignal>

#include "daemon/metrics/metrics.hpp"
#include "daemon/process/log.hpp"
#include "daemon/supervisor/instance_lock.hpp"
#include "inspect/error.hpp"
#include "shm/small_file.hpp"

namespace spaces::daemon {
namespace {

// If a worker takes longer than this to answer, the page is served with its previous sample.
constexpr std::chrono::seconds kSampleTimeout{2};

// Blocks the signals, and returns a signalfd for them. Children inherit the mask, so after a signal to the whole
// process group it is still the supervisor that ends them.
inspect::Descriptor route_signals() {
  std::signal(SIGCHLD, SIG_DFL);  // if it were ignored, no child could be waited for
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGTERM, SIGINT, SIGHUP, SIGCHLD}) sigaddset(&signals, number);
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  return inspect::Descriptor(inspect::checked(signalfd(-1, &signals, SFD_NONBLOCK), "signalfd"));
}

void warn_if_segments_cannot_persist() {
  std::array<char, 8> buffer;
  if (!shm::read_small_file("/proc/sys/kernel/shm_rmid_forced", buffer).starts_with('1')) return;
  log::warn("kernel.shm_rmid_forced is 1, so a chunk with no client is lost when spacesd stops; set it to 0");
}

}  // namespace

Supervisor::Supervisor(LoadConfig load) : load_(std::move(load)), signals_(route_signals()) {
  apply(load_(config::Accounts::kMayComeLater));
  take_instance_locks();
  warn_if_segments_cannot_persist();
  if (std::uint64_t microseconds = 0; sd_watchdog_enabled(0, &microseconds) > 0) {
    watchdog_period_ = std::chrono::microseconds(microseconds / 3);
    watchdog_due_ = {};
  }
}

void Supervisor::apply(const config::Config& config) {
  const Schedule schedule{config.interval, config.chunks.size()};
  for (auto& [name, chunk] : chunks_) {
    if (chunk.disabled() || std::ranges::binary_search(config.chunks, name, {}, &config::ChunkConfig::name)) continue;
    log::info(chunk.label() + ": no longer in the config; it is left as it is");
    chunk.disable();
  }
  for (const config::ChunkConfig& chunk : config.chunks) {
    const auto [place, is_new] = chunks_.try_emplace(chunk.name, chunk, schedule);
    if (!is_new) place->second.reconfigure(chunk, schedule);
  }
  exporter_.reconfigure(config.metrics);
}

// Any user can take an instance lock. So a lock that an untrusted user holds costs only that chunk, as taking the
// chunk's key would, and does not stop the whole daemon.
void Supervisor::take_instance_locks() {
  std::size_t taken = 0;
  for (auto& [name, chunk] : chunks_) {
    try {
      chunk.lock_instance();
    } catch (const InstanceLockHeld& held) {
      if (held.by_trusted_user || ++taken == chunks_.size()) {
        throw std::runtime_error(fmt::format("{}: {}", chunk.label(), held.what()));
      }
    }
  }
}

std::vector<SupervisedChild*> Supervisor::children() {
  std::vector<SupervisedChild*> all{&exporter_};
  for (auto& [name, chunk] : chunks_) all.push_back(&chunk);
  return all;
}

void Supervisor::run() {
  for (;; wait_and_dispatch()) {
    std::erase_if(chunks_, [](const auto& entry) { return entry.second.disabled() && entry.second.has_no_process(); });
    if (stopping_ && chunks_.empty() && exporter_.has_no_process()) break;
    const shm::Duration now = shm::now();
    for (SupervisedChild* const child : children()) child->act_if_due(now);
    if (!stopping_) announce_once_settled();
    serve_metrics(now);
    feed_watchdog(now);
  }
  log::info("stopped; every chunk is left as it is");
}

void Supervisor::wait_and_dispatch() {
  const std::vector<SupervisedChild*> all = children();
  std::vector<pollfd> events;
  shm::Duration deadline = std::min(page_due_, watchdog_due_);
  for (SupervisedChild* const child : all) {
    events.push_back(child->poll_entry());
    deadline = std::min(deadline, child->due());
  }
  events.push_back({.fd = signals_.number(), .events = POLLIN, .revents = 0});
  wait_for(events, deadline);
  for (std::size_t index = 0; index < all.size(); ++index) {
    if (events[index].revents != 0) all[index]->exchange_messages();
  }
  if (events.back().revents != 0) take_signals();
}

void Supervisor::take_signals() {
  for (signalfd_siginfo signal{}; read(signals_.number(), &signal, sizeof signal) > 0;) {
    if (signal.ssi_signo == SIGCHLD) {
      for (SupervisedChild* const child : children()) child->handle_exit();
    } else if (signal.ssi_signo != SIGHUP) {
      stop();
    } else if (!stopping_) {
      reload();
    }
  }
}

void Supervisor::reload() {
  config::Config config;
  try {
    config = load_(config::Accounts::kMustExist);
  } catch (const std::exception& error) {
    config_is_current_ = false;
    return log::error("reload refused, and the old config stays: " + inspect::cause_of(error));
  }
  config_is_current_ = true;
  if (announcement_ == nullptr) {
    announcement_ = "reloaded";
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%ld", shm::now() / std::chrono::microseconds(1));
  }
  apply(config);
}

void Supervisor::stop() {
  stopping_ = true;
  sd_notify(0, "STOPPING=1");
  for (SupervisedChild* const child : children()) child->disable();
}

void Supervisor::announce_once_settled() {
  const std::vector<SupervisedChild*> all = children();
  if (!std::ranges::all_of(
          all, [](SupervisedChild* child) { return child->disabled() ? child->has_no_process() : child->settled(); }))
    return;
  const auto kept = std::ranges::count_if(chunks_, [](const auto& entry) { return entry.second.working(); });
  const std::string status = fmt::format("keeping {} of {} chunks{}", kept, chunks_.size(),
                                         config_is_current_ ? "" : "; the last reload was refused");
  if (status != std::exchange(status_, status)) sd_notifyf(0, "STATUS=%s", status.c_str());
  if (announcement_ == nullptr) return;
  log::info(fmt::format("{}: {}", std::exchange(announcement_, nullptr), status));
  sd_notify(0, "READY=1");
}

void Supervisor::serve_metrics(shm::Duration now) {
  if (exporter_.take_request()) {
    for (auto& [name, chunk] : chunks_) chunk.request_sample();
    page_due_ = now + kSampleTimeout;
  }
  if (page_due_ == kNever) return;
  if (now < page_due_ &&
      std::ranges::any_of(chunks_, [](const auto& entry) { return entry.second.sample_is_pending(); })) {
    return;
  }
  page_due_ = kNever;
  std::string parts;
  std::map<std::string, bool> kept_by_name;
  for (const auto& [name, chunk] : chunks_) {
    parts += chunk.sample();
    if (!chunk.disabled()) kept_by_name[name] = chunk.working();
  }
  exporter_.answer(supervisor_metrics(kept_by_name, config_is_current_) + parts);
}

void Supervisor::feed_watchdog(shm::Duration now) {
  if (now < watchdog_due_) return;
  sd_notify(0, "WATCHDOG=1");
  watchdog_due_ = now + watchdog_period_;
}

}  // namespace spaces::daemon
