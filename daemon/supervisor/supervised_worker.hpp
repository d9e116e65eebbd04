#pragma once

#include <optional>

#include "daemon/config/config.hpp"
#include "daemon/process/supervised_child.hpp"
#include "daemon/worker/schedule.hpp"
#include "inspect/descriptor.hpp"

namespace spaces::daemon {

// The supervisor's side of one chunk: the claim on it, and the post of its worker.
class SupervisedWorker final : public SupervisedChild {
 public:
  SupervisedWorker(const ChunkConfig& config, Schedule schedule);

  // Throws InstanceLockHeld.
  void lock_instance();
  void reconfigure(const ChunkConfig& config, Schedule schedule);

  void request_sample();
  [[nodiscard]] bool sample_is_pending() const { return asked_ && working(); }
  // The metrics that its worker last sent, if the chunk is being kept.
  [[nodiscard]] std::string_view sample() const { return working() ? sample_ : std::string_view(); }

 private:
  void prepare() override;
  void run_in_child(SupervisorChannel& supervisor) override;
  void handle_message(const Message& message) override;

  ChunkConfig config_;
  Schedule schedule_;
  inspect::Descriptor instance_lock_;
  // From a start or a reload until a worker has set it. A worker that only replaces another leaves the ceiling alone.
  std::optional<std::size_t> ceiling_to_apply_;
  std::string sample_;
  bool asked_ = false;
};

}  // namespace spaces::daemon
