#include "heap/malloc/runtime_code.hpp"

#include <link.h>

#include <array>
#include <cstdint>
#include <span>
#include <string_view>

#include "base/units.hpp"
#include "shm/cell.hpp"

namespace spaces::heap::runtime_code {
namespace {

struct Library {
  std::string_view name;
  shm::Cell<std::uintptr_t> start;
  shm::Cell<std::size_t> size;
};

constinit std::array<Library, 4> libraries{
    {{"libc.so.", {}, {}}, {"ld-linux", {}, {}}, {"libstdc++.so.", {}, {}}, {"libc++.so.", {}, {}}}};

int note_library(dl_phdr_info* info, std::size_t /*size*/, void* /*context*/) {
  std::string_view name = info->dlpi_name;
  name.remove_prefix(name.rfind('/') + 1);
  for (Library& library : libraries) {
    if (!name.starts_with(library.name) || library.size.load() != 0) continue;
    for (const ElfW(Phdr) & segment : std::span(info->dlpi_phdr, info->dlpi_phnum)) {
      if (segment.p_type != PT_LOAD || (segment.p_flags & PF_X) == 0) continue;
      library.start.store(info->dlpi_addr + segment.p_vaddr);
      library.size.store(segment.p_memsz);
    }
  }
  return 0;
}

}  // namespace

bool locate() {
  dl_iterate_phdr(note_library, nullptr);
  return libraries[0].size.load() != 0 && libraries[1].size.load() != 0;
}

bool contains(const std::byte* address) {
  for (const Library& library : libraries) {
    if (base::address_bits(address) - library.start.load() < library.size.load()) return true;
  }
  return false;
}

}  // namespace spaces::heap::runtime_code
