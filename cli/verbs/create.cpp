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
    arguments.option("--ceiling", "SIZE", ceiling_, inspect::parse_ceiling,
                     "the most memory that it may take, which can be changed");
    arguments.option("--size", "SIZE", size_, inspect::parse_size,
                     "its address space, which is fixed (default: 20 times the ceiling)");
    chunk_.declare_options(arguments);
    arguments.json(json_);
  }

  Status run() override {
    if (size_ == 0) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "--size: a chunk cannot have a size of 0");
    if (!size_ && ceiling_ == 0) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "give --ceiling SIZE, or --size SIZE");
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
    region::SharedSpec spec = chunk_.prepare(size_.value_or(0));
    spec.ceiling = ceiling_;
    region::derive_size(spec);
    base::Fault fault;
    const std::optional<region::AdminHandle> admin = region::AdminHandle::create(spec, fault);
    if (!admin) throw inspect::Error(fault);
    return admin->segment();
  }

  NewChunk chunk_;
  std::optional<std::size_t> size_;
  std::size_t ceiling_ = 0;
  bool json_ = false;
};

const Registration<Create> create_verb({
    .name = "create",
    .group = VerbInfo::Group::kWrites,
    .summary = "make a persistent chunk",
    .details =
        "Makes a chunk that stays until it is removed or the machine restarts. Give it a ceiling, and it reserves "
        "enough address space for `spacesctl ceiling` to raise that 16-fold while clients run. Address space "
        "that is not in use costs no memory. Give a size only if you need more room than that, or less.",
    .examples = {{"create orders --ceiling 200M", "200 MiB for now, with room to raise that"},
                 {"create feed --size 64M --mode 660 --key 0x4d2", "for your group, under a key of your choice"}},
});

}  // namespace
}  // namespace spaces::cli
