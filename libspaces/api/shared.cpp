// Creating, finding and removing shared chunks.
#include <unistd.h>

#include <cstring>
#include <utility>

#include "api/entry.hpp"
#include "base/names.hpp"
#include "region/chunk/admin_handle.hpp"
#include "region/chunk/read_only_region.hpp"
#include "region/chunk/shared_region.hpp"

namespace spaces::api {
namespace {

using region::kDefaultMode;
using region::SharedRegion;
using region::SharedSpec;

constexpr unsigned kSharedFlags = SPACES_CHUNK_SHARED | SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_VIRTUAL_LOCK |
                                  SPACES_CHUNK_ZERO_INIT | SPACES_CHUNK_PERSIST | SPACES_CHUNK_RELOCATABLE |
                                  SPACES_CHUNK_DEFAULT;

// A key_t is signed, but is often written as an unsigned constant.
bool read_key(const char* name, SharedSpec& spec, Fault& fault) {
  const auto value = reinterpret_cast<std::intptr_t>(name);
  if (value >= INT32_MIN && value <= std::intptr_t{UINT32_MAX}) {
    spec.label.key = static_cast<shm::Key>(value);
    return true;
  }
  fault.set(SPACES_ERR_BAD_ARGUMENT) << "`name` must be a System V key, cast as (const char *)(intptr_t)key, and this "
                                     << "looks like a string; use spaces_chunk_open for a text name";
  return false;
}

bool read_flags(unsigned flags, SharedSpec& spec, Fault& fault) {
  spec.flags = {flags};
  if ((flags & ~kSharedFlags) == 0) return true;
  fault.set(SPACES_ERR_BAD_ARGUMENT) << "flags " << Hex{flags & ~kSharedFlags} << " do not apply to a shared chunk";
  return false;
}

// A caller built against an older header has a shorter struct, whose missing fields are zero.
bool read_options(const SpacesOpenOptions* given, SpacesOpenOptions& options, Fault& fault) {
  if (given == nullptr) return true;
  constexpr std::size_t kFirstSize = offsetof(SpacesOpenOptions, waitMs) + sizeof(unsigned);
  const std::size_t size = given->structSize == 0 ? kFirstSize : given->structSize;
  if (size >= offsetof(SpacesOpenOptions, ceiling)) {
    std::memcpy(&options, given, std::min(size, sizeof options));
    return true;
  }
  fault.set(SPACES_ERR_BAD_ARGUMENT) << "structSize is " << size << "; set it to sizeof(SpacesOpenOptions)";
  return false;
}

SharedSpec new_spec(std::size_t size, mode_t mode) {
  return {.label = {}, .size = size, .flags = {}, .ownership = {geteuid(), getegid(), mode != 0 ? mode : kDefaultMode}};
}

SpacesChunk handle_or_report(const Chunk* region, Call& call, const Fault& fault) {
  if (region != nullptr) return region->handle();
  report(call, fault);
  return nullptr;
}

// The open succeeds, so this is not an error and goes to no handler. Each chunk is warned of once.
const SharedRegion* warn_if_smaller(const SharedRegion* opened, const SharedSpec& spec) {
  static constinit std::array<shm::Cell<shm::Address>, 61> warned_of{};
  if (opened == nullptr || opened->tables().geometry().size >= spec.size || error_handler() == nullptr) return opened;
  if (spec.size_is_derived) return opened;
  const region::Identity& identity = opened->tables().header().identity;
  const std::size_t place = static_cast<std::size_t>(identity.address) % warned_of.size();
  if (warned_of[place].exchange(identity.address) == identity.address) return opened;
  Text line;
  region::describe_smaller_chunk(line << "spaces: warning: ", {identity.name_text()}, opened->tables().geometry().size,
                                 spec.size);
  write_text(STDERR_FILENO, (line << " (SPACES_CHUNK_REQUIRE_SIZE makes this an error)\n").view());
  return opened;
}

const Chunk* open_read_only(const char* name, const SpacesOpenOptions& options, Fault& fault) {
  if (options.size != 0 || (options.flags & (SPACES_CHUNK_GROWABLE | SPACES_CHUNK_CREATE_ONLY)) != 0) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "SPACES_CHUNK_READ_ONLY never creates a chunk, so it takes no size, "
                                       << "SPACES_CHUNK_GROWABLE or SPACES_CHUNK_CREATE_ONLY";
    return nullptr;
  }
  constexpr unsigned kFlagsOfOpen = SPACES_CHUNK_READ_ONLY | SPACES_CHUNK_FILE_MAPPING | SPACES_CHUNK_REQUIRE_SIZE;
  if (SharedSpec spec; !read_flags(options.flags & ~kFlagsOfOpen, spec, fault)) return nullptr;
  return region::ReadOnlyRegion::open(name, {options.flags}, std::chrono::milliseconds(options.waitMs), fault);
}

}  // namespace
}  // namespace spaces::api

using namespace spaces;       // NOLINT(google-build-using-namespace)
using namespace spaces::api;  // NOLINT(google-build-using-namespace)

SpacesChunk spaces_chunk_create_shared(const char* name, size_t size, unsigned flags) {
  Call call{.function = __func__, .size = size, .flags = flags};
  Fault fault;
  SharedSpec spec = new_spec(size, kDefaultMode);
  const bool valid = read_key(name, spec, fault) && read_flags(flags, spec, fault);
  return handle_or_report(valid ? SharedRegion::create(spec, fault) : nullptr, call, fault);
}

SpacesChunk spaces_chunk_attach_shared(SpacesChunk chunk, const char* name) {
  Call call{.function = __func__, .chunk = chunk};
  if (name == nullptr && chunk != nullptr) {
    region::RegionView* const region = view_of(call, IfLocked::kProceed);
    if (region == nullptr) return nullptr;
    if (region->attach_again()) return chunk;
    report_bad_argument(call, "an area chunk cannot be attached");
    return nullptr;
  }
  Fault fault;
  SharedSpec spec;
  return handle_or_report(read_key(name, spec, fault) ? SharedRegion::open(spec, {}, fault) : nullptr, call, fault);
}

SpacesChunk spaces_chunk_open(const char* name, const SpacesOpenOptions* options) {
  Call call{.function = __func__};
  Fault fault;
  SpacesOpenOptions known{};
  if (!read_options(options, known, fault)) return handle_or_report(nullptr, call, fault);
  call.size = known.size;
  call.flags = known.flags;
  if ((known.flags & SPACES_CHUNK_READ_ONLY) != 0)
    return handle_or_report(open_read_only(name, known, fault), call, fault);
  SharedSpec spec = new_spec(known.size, known.mode);
  spec.ceiling = known.ceiling;
  if (known.timeoutMs != 0)
    spec.lock_timeout = std::chrono::milliseconds(std::min<unsigned long long>(known.timeoutMs, UINT32_MAX));
  spec.must_be_new = (known.flags & SPACES_CHUNK_CREATE_ONLY) != 0;
  spec.must_be_as_large = (known.flags & SPACES_CHUNK_REQUIRE_SIZE) != 0;
  const bool is_growable = (known.flags & SPACES_CHUNK_GROWABLE) != 0;
  if (is_growable) region::derive_size(spec);
  known.flags &= ~(SPACES_CHUNK_CREATE_ONLY | SPACES_CHUNK_REQUIRE_SIZE | SPACES_CHUNK_GROWABLE);
  if ((spec.must_be_new || is_growable) && spec.size == 0) {
    report_bad_argument(call, is_growable ? "SPACES_CHUNK_GROWABLE needs a ceiling"
                                          : "SPACES_CHUNK_CREATE_ONLY needs a size, or SPACES_CHUNK_GROWABLE");
    return nullptr;
  }
  const std::chrono::milliseconds patience(known.waitMs);
  if ((known.flags & SPACES_CHUNK_FILE_MAPPING) != 0 && name != nullptr) {
    if (!read_flags(known.flags & ~SPACES_CHUNK_FILE_MAPPING, spec, fault))
      return handle_or_report(nullptr, call, fault);
    spec.flags = {known.flags};
    return handle_or_report(warn_if_smaller(SharedRegion::open_file(name, spec, patience, fault), spec), call, fault);
  }
  spec.label = {bounded_name(name), shm::key_for_name(bounded_name(name))};
  const bool valid = valid_chunk_name(spec.label.name, fault) && read_flags(known.flags, spec, fault);
  return handle_or_report(valid ? warn_if_smaller(SharedRegion::open(spec, patience, fault), spec) : nullptr, call,
                          fault);
}

int spaces_chunk_remove(const char* name) {
  Call call{.function = __func__};
  Fault fault;
  if (const std::optional<region::FoundChunk> chunk = region::find_chunk(bounded_name(name), fault)) {
    const std::optional<region::AdminHandle> admin =
        region::AdminHandle::attach(*chunk, fault, region::AdminHandle::Use::kSettingsOnly);
    if (admin && admin->remove(fault)) return 1;
  }
  report(call, fault);
  return 0;
}

int spaces_key(const char* name) {
  Call call{.function = __func__};
  Fault fault;
  if (valid_chunk_name(bounded_name(name), fault)) return static_cast<int>(shm::key_for_name(bounded_name(name)));
  report(call, fault);
  return 0;
}
