#pragma once

#include "config/config.hpp"
#include "daemon/process/supervised_child.hpp"
#include "daemon/worker/worker.hpp"
#include "inspect/descriptor.hpp"

namespace spaces::daemon {

// The supervisor's side of one chunk. It holds the chunk's instance lock, and supervises the chunk's worker.
class SupervisedWorker final : public SupervisedChild {
 public:
  SupervisedWorker(const config::ChunkConfig& config, Schedule schedule);

  // Takes the chunk's instance lock, unless it has it already. Throws InstanceLockHeld if another process holds it.
  void lock_instance();
  void reconfigure(const config::ChunkConfig& config, Schedule schedule);

  void request_sample();
  [[nodiscard]] bool sample_is_pending() const { return asked_ && working(); }
  // Returns the metrics that the worker last sent, if the chunk is being kept.
  [[nodiscard]] std::string_view sample() const { return working() ? sample_ : std::string_view(); }

 private:
  void prepare() override;
  void run_in_child(SupervisorChannel& supervisor) override;
  void handle_message(const Message& message) override;

  config::ChunkConfig config_;
  Schedule schedule_;
  inspect::Descriptor instance_lock_;
  // Each is set from a start or a reload until a worker has applied it. So a worker that only replaces another leaves
  // the ceiling and the quota alone.
  Bounds to_apply_;
  std::string sample_;
  bool asked_ = false;
};

}  // namespace spaces::daemon
