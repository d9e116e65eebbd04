#include "region/format/identity.hpp"

#include <cerrno>

namespace spaces::region {
namespace {

constexpr std::size_t kDefaultKeptBytes = kMiB;
constexpr std::uint64_t kAddressSpaceEnd = std::uint64_t{1} << 47U;

}  // namespace

Text& operator<<(Text& text, const ChunkLabel& label) {
  const Hex key{static_cast<std::uint32_t>(label.key), 8};
  if (label.name.empty())
    return label.key == shm::Key::kPrivate ? text << "the chunk" : text << "the chunk with key " << key;
  text << "chunk " << Quoted{label.name};
  return label.key == shm::Key::kPrivate ? text : text << " (key " << key << ")";
}

Identity new_identity(const Geometry& geometry, const ChunkLabel& label, ChunkFlags flags) {
  Identity identity{};
  identity.magic = kMagic;
  identity.version = kFirstFormat;
  identity.pointer_bits = kPointerBits;
  identity.size = geometry.size;
  identity.page_shift = geometry.page_shift;
  identity.page_count = geometry.page_count;
  identity.flags = flags.bits;
  identity.created = shm::wall_time();
  identity.key = label.key;
  label.name.copy(identity.name.data(), identity.name.size() - 1);
  return identity;
}

void initialize_header(const Tables& tables, std::size_t ceiling) {
  tables.header().ceiling.store(ceiling);
  tables.header().kept_bytes.store(kDefaultKeptBytes);
  reset_locks_and_namespaces(tables);
}

void reset_locks_and_namespaces(const Tables& tables) {
  Header& header = tables.header();
  header.mutex.initialize();
  header.lock_mutex.initialize();
  header.mutex_owner.store({});
  header.lock_owner.store({});
  for (std::size_t index = 1; index < kMaxNamespaces; ++index) {
    NamespaceEntry* const entry = tables.namespace_entry(static_cast<NamespaceIndex>(index));
    if (entry == nullptr) break;
    for (shm::RobustMutex& mutex : entry->mutexes) mutex.initialize();
    entry->users.store({});
  }

  // Release 0.1.0 counts a file's arrivals from 0 again, which must not agree with what is left in counted_arrivals.
  constexpr std::uint32_t kFirstArrival = 1U << 30U;
  const shm::Namespaces own = shm::this_namespaces();
  shm::this_process();  // learns the start time, which the mutexes record
  header.namespaces.store(own);
  header.writers.store({version_of(header) == kFirstFormat ? own.both : kEveryNamespace, kFirstArrival});
  header.counted_arrivals.store(kFirstArrival + kArrivalsOffset);
}

// An arrival changes `writers` first, so reading in the other order can only err towards true.
bool old_program_may_have_come(const Header& header) {
  const std::uint32_t counted = header.counted_arrivals.load();
  const WriterNamespace writers = header.writers.load();
  return writers.process_namespace != kEveryNamespace && counted != writers.arrivals + kArrivalsOffset;
}

std::uint32_t version_of(const Header& header) { return __atomic_load_n(&header.identity.version, __ATOMIC_ACQUIRE); }

std::uint32_t features_of(const Header& header) { return __atomic_load_n(&header.identity.features, __ATOMIC_ACQUIRE); }

Identity read_identity(const Header& header) {
  std::array<std::uint32_t, sizeof(Identity) / sizeof(std::uint32_t)> words{};
  const auto* const stored = reinterpret_cast<const Cell<std::uint32_t>*>(&header.identity);
  for (std::size_t index = 0; index < words.size(); ++index) words[index] = stored[index].load();
  return std::bit_cast<Identity>(words);
}

void add_features(Header& header, std::uint32_t features) {
  if (version_of(header) != kLatestFormat) __atomic_store_n(&header.identity.version, kLatestFormat, __ATOMIC_RELEASE);
  if ((features & ~features_of(header)) != 0) __atomic_fetch_or(&header.identity.features, features, __ATOMIC_SEQ_CST);
}

void report_unmappable(std::string_view what, std::size_t size, int error, Fault& fault) {
  if (error == EAGAIN) {
    fault.set(SPACES_ERR_LIMIT) << "this process has called mlockall, and the " << ByteCount{size} << " of " << what
                                << " would exceed RLIMIT_MEMLOCK; raise it (ulimit -l), or open the chunk first";
  } else if (error == ENOMEM) {
    fault.set(SPACES_ERR_OUT_OF_MEMORY) << "this process has no address space for the " << ByteCount{size} << " of "
                                        << what << "; see RLIMIT_AS (ulimit -v) and vm.max_map_count";
  } else {
    fault.set(SPACES_ERR_SYSTEM) << "cannot map " << what << ": " << SystemError{error};
  }
}

void report_unmappable(const ChunkLabel& label, std::size_t size, int error, Fault& fault) {
  Text what;
  report_unmappable((what << label).view(), size, error, fault);
}

void report_no_private_memory(std::string_view what, int error, Fault& fault) {
  fault.set(SPACES_ERR_OUT_OF_MEMORY) << "this process has no memory left for " << what << "; see "
                                      << (error == EAGAIN ? "RLIMIT_MEMLOCK (ulimit -l)"
                                                          : "RLIMIT_DATA and RLIMIT_AS (ulimit -d, -v)");
}

std::optional<Geometry> verify_identity(const Identity& identity, std::size_t size, const ChunkLabel& label,
                                        Fault& fault) {
  if (identity.magic != kMagic) {
    fault.set(SPACES_ERR_INCOMPATIBLE) << "what should be " << label << " is not a Spaces chunk: it belongs to another "
                                       << "program, or its header was overwritten; choose another name or key";
    return std::nullopt;
  }
  if (!identity.has_known_version() || identity.pointer_bits != kPointerBits) {
    fault.set(SPACES_ERR_INCOMPATIBLE) << label << " has format version " << identity.version << " ("
                                       << identity.pointer_bits << "-bit), and this library reads versions "
                                       << kFirstFormat << " and " << kLatestFormat << " (" << kPointerBits
                                       << "-bit); use a matching build of Spaces";
    return std::nullopt;
  }
  if (identity.version != kFirstFormat && (identity.features & ~kKnownFeatures) != 0) {
    fault.set(SPACES_ERR_INCOMPATIBLE) << label << " uses the features " << Hex{identity.features & ~kKnownFeatures}
                                       << ", which this library does not know; use a newer release of Spaces";
    return std::nullopt;
  }

  const std::optional<Geometry> geometry = Geometry::for_size(size);
  if (!geometry || identity.size != size || identity.page_shift != geometry->page_shift ||
      identity.page_count != geometry->page_count) {
    fault.set(SPACES_ERR_CORRUPT) << label << " is corrupt: its header tells of " << identity.size << " bytes in "
                                  << identity.page_count.value << " pages, which does not fit its real size of " << size
                                  << " bytes";
    return std::nullopt;
  }
  const auto address = static_cast<std::uint64_t>(identity.address);
  if (address == 0 || address % kRegionAlignment != 0 || address > kAddressSpaceEnd - size) {
    fault.set(SPACES_ERR_CORRUPT) << label << " is corrupt: its header gives the impossible address " << Hex{address};
    return std::nullopt;
  }
  return geometry;
}

}  // namespace spaces::region
