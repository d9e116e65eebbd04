#pragma once

#include <optional>
#include <string_view>

#include "base/chunk.hpp"
#include "region/format/tables.hpp"

// The first bytes of a region: writing them once, and checking them before they are believed.
namespace spaces::region {

// Addresses of regions are multiples of this.
inline constexpr std::size_t kRegionAlignment = 2 * kMiB;

// How a message names a chunk: `chunk "orders" (key 0x5b1e07c2)`. Either part may be missing.
struct ChunkLabel {
  std::string_view name;
  shm::Key key = shm::Key::kPrivate;
};
Text& operator<<(Text& text, const ChunkLabel& label);

// Returns the identity of a new region, with no address yet.
Identity new_identity(const Geometry& geometry, const ChunkLabel& label, ChunkFlags flags);

// Turns zeroed memory, in which the identity is written already, into an empty region.
void initialize_header(const Tables& tables, std::size_t ceiling);

// Resets the locks of a region that nobody else can reach, and makes this process's namespace its first and only one.
void reset_locks_and_namespaces(const Tables& tables);

// Header::counted_arrivals differs from the arrivals by this, so that the zeros which release 0.1.0 leaves do not
// agree.
inline constexpr std::uint32_t kArrivalsOffset = 1U << 31U;
// Returns false only if no program of release 0.1.0 can have the region mapped for writing.
bool old_program_may_have_come(const Header& header);

// Returns the format that a mapped region has now.
std::uint32_t version_of(const Header& header);
// Returns the mask of features that a mapped region has now.
std::uint32_t features_of(const Header& header);
// Copies a mapped region's identity, which another thread may be upgrading.
Identity read_identity(const Header& header);
// Writes format 2 into the identity of a region whose upgrade is committed, and adds to its features.
void add_features(Header& header, std::uint32_t features);

// Explains why `size` bytes could not be mapped, given the errno of mmap or shmat.
void report_unmappable(const ChunkLabel& label, std::size_t size, int error, Fault& fault);
void report_unmappable(std::string_view what, std::size_t size, int error, Fault& fault);

// Explains why private memory for `what` could not be mapped, given the errno of mmap.
void report_no_private_memory(std::string_view what, int error, Fault& fault);

// Checks an identity, which may be any bytes at all, against the region's real size, and returns the geometry. `label`
// names the chunk that the caller asked for.
std::optional<Geometry> verify_identity(const Identity& identity, std::size_t size, const ChunkLabel& label,
                                        Fault& fault);

}  // namespace spaces::region
