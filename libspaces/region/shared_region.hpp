#pragma once

#include "region/create.hpp"
#include "region/region.hpp"
#include "shm/clock.hpp"

namespace spaces::region {

// A region in a System V segment or a file. A process maps each once, and counts its attaches. Null means failure.
class SharedRegion final : public Region {
 public:
  static SharedRegion* create(const SharedSpec& spec, Fault& fault);
  static SharedRegion* attach(const FoundChunk& chunk, ChunkFlags flags, Fault& fault);

  // By key, or by name if the label has one. Creates the chunk if it is missing and the size is not 0; otherwise waits
  // up to `patience` for it to appear.
  static SharedRegion* open(const SharedSpec& spec, shm::Duration patience, Fault& fault);

  static SharedRegion* open_file(const char* path, const SharedSpec& spec, shm::Duration patience, Fault& fault);

  SharedRegion* attach_again();
  void destroy() override;

 private:
  explicit SharedRegion(const Mapping& mapping) : Region(mapping) {}

  static SharedRegion* attach_file(const char* path, const SharedSpec& spec, Fault& fault);
  static SharedRegion* join_new(const std::optional<Mapping>& mapping, Fault& fault);
  SharedRegion* share(ChunkFlags flags, Fault& fault);
  static SharedRegion* adopt(const Mapping& mapping, Fault& fault);
  bool join_unless_removed(Fault& fault);
  void withdraw_and_remove_if_last();
  void dispose();

  static constinit inline SharedRegion* attached_ = nullptr;  // under LockName::kAttachments, as are the next two
  SharedRegion* next_ = nullptr;
  std::size_t attaches_ = 1;
};

}  // namespace spaces::region
