#pragma once

#include <optional>

#include "daemon/config.hpp"
#include "daemon/pace.hpp"
#include "daemon/post.hpp"

namespace spaces::daemon {

// The supervisor's side of one chunk: the claim on it, and the post of its worker.
class KeptChunk final : public Post {
 public:
  KeptChunk(const ChunkConfig& config, Pace pace);

  // Throws ClaimTaken.
  void claim();
  void reconfigure(const ChunkConfig& config, Pace pace);

  void ask_for_sample();
  [[nodiscard]] bool owes_sample() const { return asked_ && working(); }
  // The metrics that its worker last sent, if the chunk is being kept.
  [[nodiscard]] std::string_view sample() const { return working() ? sample_ : std::string_view(); }

 private:
  void prepare() override;
  void work(Uplink& uplink) override;
  void take(const Message& message) override;

  ChunkConfig config_;
  Pace pace_;
  Descriptor claim_;
  // From a start or a reload until a worker has set it. A worker that only replaces another leaves the ceiling alone.
  std::optional<std::size_t> ceiling_to_apply_;
  std::string sample_;
  bool asked_ = false;
};

}  // namespace spaces::daemon
