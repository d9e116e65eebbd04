#include "inspect/stored_bytes.hpp"

#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>

namespace spaces::inspect {
namespace {

using shm::kSystemPage;

constexpr std::size_t kWindow = base::kMiB;

// Whether a page that mincore reports as absent must be a hole. mincore cannot tell a hole from a page in swap, or from
// a huge page that this process has not touched.
bool absent_pages_are_holes(const ChunkView& view) {
  struct sysinfo machine {};
  return view.segment() && (view.identity().traits & region::Identity::kHugePages) == 0 && sysinfo(&machine) == 0 &&
         machine.totalswap == 0;
}

// Whether the footprint counts the system page at `offset`. In a small region, several granules and pages share one
// system page, so the answer is always yes.
bool is_in_footprint(const region::Tables& tables, std::size_t offset) {
  const region::Geometry& geometry = tables.geometry();
  if (offset < geometry.always_resident || geometry.granule_size() < kSystemPage) return true;
  if (offset < geometry.pages.extent.offset) return tables.is_resident(offset);
  const std::optional<base::PageIndex> page = tables.page_of(tables.bytes().data() + offset);
  return page && tables.resident_pages().test(page->value);
}

// Returns the offset of a file's next data, or of its end. A segment cannot be asked for holes, so nothing is skipped.
std::size_t skip_holes(const ChunkView& view, std::size_t offset) {
  if (view.segment()) return offset;
  const off_t data = lseek(view.file(), static_cast<off_t>(offset), SEEK_DATA);
  if (data >= 0) return static_cast<std::size_t>(data);
  return errno == ENXIO ? view.tables().geometry().size : offset;
}

bool is_all_zeros(std::span<const std::byte> bytes) {
  static constexpr std::array<std::byte, kSystemPage> kZeros{};
  return std::memcmp(bytes.data(), kZeros.data(), bytes.size()) == 0;
}

}  // namespace

void for_each_stored(const ChunkView& view, region::Extent within, const ExtentVisitor& visit) {
  const region::Tables& tables = view.tables();
  const bool asks_kernel = absent_pages_are_holes(view);
  for (std::size_t at = within.offset; (at = skip_holes(view, at)) < within.end();) {
    const std::size_t start = base::align_down(at, kSystemPage);
    const std::size_t end = std::min(start + kWindow, within.end());
    std::array<unsigned char, kWindow / kSystemPage> in_core{};
    const bool is_known = asks_kernel && mincore(tables.bytes().data() + start, end - start, in_core.data()) == 0;

    region::Extent run{at, 0};
    while (at < end) {
      const std::size_t page = base::align_down(at, kSystemPage);
      const region::Extent part{at, std::min(page + kSystemPage, end) - at};
      const bool exists = is_known ? (in_core[(page - start) / kSystemPage] & 1U) != 0 : is_in_footprint(tables, page);
      at = part.end();
      if (exists && !is_all_zeros(tables.bytes(part))) {
        run.size += part.size;
        continue;
      }
      if (run.size != 0) visit(run);
      run = {at, 0};
    }
    if (run.size != 0) visit(run);
  }
}

}  // namespace spaces::inspect
