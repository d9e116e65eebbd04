#include "daemon/kept_chunk.hpp"

#include "daemon/claim.hpp"
#include "daemon/worker.hpp"
#include "inspect/text.hpp"

namespace spaces::daemon {

KeptChunk::KeptChunk(const ChunkConfig& config, Pace pace)
    : Post("spacesd-chunk", "chunk " + inspect::quote(config.name), "not kept"),
      config_(config),
      pace_(pace),
      ceiling_to_apply_(config.ceiling) {}

void KeptChunk::claim() {
  if (!claim_) claim_ = claim_chunk(config_.name);
}

void KeptChunk::reconfigure(const ChunkConfig& config, Pace pace) {
  // A ceiling that was deleted from the config is lifted.
  if (config.ceiling || config_.ceiling) ceiling_to_apply_ = config.ceiling.value_or(0);
  // Most settings take rights that the worker has given up. One that stays remembers what it has logged.
  config_.ceiling = config.ceiling;
  if (config != config_ || pace.interval != pace_.interval || !working() || !settled()) {
    restart();
  } else if (ceiling_to_apply_) {
    order(Message::holding(Subject::kApplyCeiling, *ceiling_to_apply_));
  }
  config_ = config;
  pace_ = pace;
}

void KeptChunk::ask_for_sample() {
  if (working() && !std::exchange(asked_, true)) send({Subject::kTakeSample});
}

void KeptChunk::prepare() {
  claim();
  sample_.clear();
  asked_ = false;
}

void KeptChunk::work(Uplink& uplink) { run_worker(config_, ceiling_to_apply_, pace_, uplink); }

void KeptChunk::take(const Message& message) {
  if (message.subject == Subject::kKeeping) {
    ceiling_to_apply_.reset();
    note_working();
  } else if (message.subject == Subject::kRemoved) {
    restart();
  } else if (message.subject == Subject::kSample) {
    sample_ = message.body;
    asked_ = false;
  }
}

}  // namespace spaces::daemon
