#include "inspect/roots.hpp"

#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/table.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/catalog.hpp"

namespace spaces::cli {
namespace {

class Roots final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.json(json_);
  }

  Status run() override {
    const inspect::ChunkView view = inspect::open_chunk(chunk_);
    Table table({{"NAME"},
                 {"OFFSET", Table::kRight},
                 {"ADDRESS"},
                 {"BLOCK", Table::kRight},
                 {"PID", Table::kRight},
                 {"PROCESS"},
                 Table::optional("CONTAINER")});
    Json json = Json::array();
    for (const inspect::RootSummary& root : read_roots(view)) {
      const std::string address = address_text(view.identity().address, root.offset);
      table.add({inspect::printable(root.name), std::to_string(root.offset), address,
                 root.block_size ? format_size(*root.block_size) : styled(TextStyle::kRed, "dangling"),
                 pid_text(root.client), process_text(root.client), container_text(root.client)});
      Json& entry = json.emplace_back();
      entry["name"] = text_json(root.name);
      entry["offset"] = root.offset;
      entry["address"] = address;
      entry["size"] = or_null(root.block_size);
      entry.update(pid_json(root.client));
    }
    json_ ? print_json(json) : print(table.text());
    warn_of_locks(view);
    return Status::kDone;
  }

 private:
  std::string chunk_;
  bool json_ = false;
};

const Registration<Roots> roots_verb({
    .name = "roots",
    .summary = "show a chunk's named entry points",
    .details = "Shows each root, the size of the block that it points into, and the process that allocated that block. "
               "A root whose block was freed is marked as dangling.",
    .examples = {{"roots orders", "where does the data start?"}},
});

}  // namespace
}  // namespace spaces::cli
