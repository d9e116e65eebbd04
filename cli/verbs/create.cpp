#include <fmt/core.h>

#include "cli/command/new_chunk.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "region/chunk/admin_handle.hpp"

namespace spaces::cli {
namespace {

class Create final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.operand("NAME", chunk_.name, "1 to 63 bytes, with no /, not starting with 0x or id:");
    arguments.option("--size", "SIZE", size_, inspect::parse_size, "of its range, which is fixed; at least 1 MiB")
        .required();
    arguments.option("--ceiling", "SIZE", ceiling_, inspect::parse_ceiling,
                     "a bound on its footprint, which can be changed");
    chunk_.declare_options(arguments);
    arguments.json(json_);
  }

  Status run() override {
    if (size_ == 0) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "--size: a chunk cannot have a size of 0");
    const inspect::ChunkSummary chunk = summarize(inspect::open_chunk(create()));
    if (json_) {
      print_json(chunk_json({chunk, std::nullopt}));
    } else {
      print(fmt::format("created {}: {}, key {}{}\n", inspect::quote(chunk.name), format_size(chunk.size),
                        inspect::format_key(chunk.key),
                        chunk.ceiling ? ", ceiling " + format_size(*chunk.ceiling) : ""));
    }
    warn_of_odd_ceiling(ceiling_, chunk.footprint, chunk.size);
    return Status::kDone;
  }

 private:
  [[nodiscard]] shm::SegmentId create() const {
    region::SharedSpec spec = chunk_.spec(size_);
    spec.ceiling = ceiling_;
    base::Fault fault;
    const std::optional<region::AdminHandle> admin = region::AdminHandle::create(spec, fault);
    if (!admin) throw inspect::Error(fault);
    return admin->segment();
  }

  NewChunk chunk_;
  std::size_t size_ = 0;
  std::size_t ceiling_ = 0;
  bool json_ = false;
};

const Registration<Create> create_verb({
    .name = "create",
    .group = VerbInfo::Group::kWrites,
    .summary = "make a persistent chunk",
    .details = "Makes a chunk that stays until it is removed or the machine restarts. Pages that are not used cost "
               "nothing, so choose a generous size, and bound the chunk with a ceiling.",
    .examples = {{"create orders --size 1G --ceiling 200M", "200 MiB for now, with room to raise that"},
                 {"create feed --size 64M --mode 660 --key 0x4d2", "for your group, under a key of your choice"}},
});

}  // namespace
}  // namespace spaces::cli
