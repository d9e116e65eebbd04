#include <fmt/core.h>

#include "cli/command/admin_process.hpp"
#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {
namespace {

class Remove final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.segment(chunk_);
    arguments.flag("--force", force_, "even if clients are attached, or it is corrupt");
    arguments.timeout(timeout_);
    arguments.json(json_);
  }

  Status run() override {
    if (inspect::is_path(chunk_)) {
      throw inspect::Error(SPACES_ERR_UNSUPPORTED, inspect::quote(chunk_) + " is a path; remove a file with rm");
    }
    const shm::SegmentStatus segment = inspect::find_segment(chunk_);
    const std::optional<region::Identity> identity = inspect::identity_of(segment);
    if (!identity && !segment.unfinished()) refuse_non_chunk(segment);
    remove(segment);

    inspect::ChunkSummary removed;
    removed.name = identity ? identity->name_text() : "";
    removed.key = segment.key;
    removed.segment = segment.id;
    if (json_) {
      Json json = identity_json(removed);
      json["removed"] = true;
      print_json(json);
    } else {
      const bool lingers = force_ && shm::segment_status(segment.id);
      print(fmt::format("removed {}{}\n", inspect::quote(removed.title()),
                        lingers ? "; its memory is freed when the last process detaches" : ""));
    }
    return Status::kDone;
  }

 private:
  // Not even --force removes a segment that may belong to another program.
  [[noreturn]] static void refuse_non_chunk(const shm::SegmentStatus& segment) {
    base::Fault fault;
    region::find_chunk(segment.id, fault);
    if (fault.code == SPACES_ERR_PERMISSION) throw inspect::Error(fault);
    throw inspect::Error(SPACES_ERR_INCOMPATIBLE,
                         fmt::format("the segment with key {} is not a Spaces chunk, or its header was overwritten; if "
                                     "you are sure, remove it with `ipcrm -m {}`",
                                     inspect::format_key(segment.key), static_cast<int>(segment.id)));
  }

  void remove(const shm::SegmentStatus& segment) const {
    if (force_) return remove_by_force(segment);
    try {
      remove_unused(segment, timeout_);
    } catch (const inspect::Error& error) {
      if (error.code() == SPACES_ERR_PERMISSION || error.code() == SPACES_ERR_NOT_FOUND) throw;
      throw inspect::Error(error.code(), fmt::format("{}\n  --force removes it all the same", error.what()));
    }
  }

  std::string chunk_;
  std::chrono::milliseconds timeout_{};
  bool force_ = false;
  bool json_ = false;
};

const Registration<Remove> remove_verb({
    .name = "remove",
    .group = VerbInfo::Group::kWrites,
    .summary = "remove a chunk and all that is in it",
    .details = "Removes a chunk and all that is in it, unless clients are attached. With --force its name is freed at "
               "once; attached clients go on, and the memory is freed when the last of them detaches.",
    .examples = {{"remove orders", "if nobody uses it"}, {"remove id:32769 --force", "a ruined chunk, by its id"}},
});

}  // namespace
}  // namespace spaces::cli
