#include "debug/output/symbolizer.hpp"

#include <dlfcn.h>
#include <link.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <string_view>
#include <utility>

#include "base/report.hpp"
#include "debug/output/libdw.hpp"
#include "debug/stacks/dwarf.hpp"

namespace spaces::debug {
namespace {

using namespace base;  // NOLINT(google-build-using-namespace)

constinit void* library = nullptr;
// Holds the debug information that has been read, and its files.
constinit libdw::Process* process = nullptr;
constinit libdw::Callbacks callbacks{};

// A function of the loaded library, with the type that libdw.hpp gives it.
#define SPACES_DW(name) reinterpret_cast<decltype(&libdw::name)>(dlsym(library, #name))

bool read_process() {
  if (library == nullptr) library = dlopen(libdw::kLibrary, RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) return false;
  callbacks.find_elf = SPACES_DW(dwfl_linux_proc_find_elf);
  // The standard search would ask the debuginfod servers, and a crashing program should not wait for a network.
  const bool has_servers = getenv("DEBUGINFOD_URLS") != nullptr;
  callbacks.find_debuginfo =
      has_servers ? SPACES_DW(dwfl_build_id_find_debuginfo) : SPACES_DW(dwfl_standard_find_debuginfo);
  if (process == nullptr) process = SPACES_DW(dwfl_begin)(&callbacks);
  if (process == nullptr) return false;
  SPACES_DW(dwfl_report_begin)(process);
  SPACES_DW(dwfl_linux_proc_report)(process, gettid());
  return SPACES_DW(dwfl_report_end)(process, nullptr, nullptr) == 0;
}

struct Location {
  const char* function = nullptr;
  const char* file = nullptr;
  int line = 0;
  const char* object = nullptr;
  std::uintptr_t offset = 0;
};

// Appends a name that was read from a file. Control characters are replaced, so that a terminal does not obey them.
void append_name(Text& text, std::string_view name, std::size_t most) {
  for (const char c : name.substr(0, most)) {
    text << (static_cast<unsigned char>(c) < ' ' || c == '\x7f' ? "?" : std::string_view(&c, 1));
  }
  if (name.size() > most) text << "...";
}

// The C++ runtime may not be loaded, or may be in a module that was loaded with RTLD_LOCAL. It is then opened here.
char* demangle(const char* symbol) {
  using Demangle = char*(const char*, char*, std::size_t*, int*);
  void* function = dlsym(RTLD_DEFAULT, "__cxa_demangle");
  if (void* const runtime = function == nullptr ? dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_LOCAL) : nullptr) {
    function = dlsym(runtime, "__cxa_demangle");
  }
  return function != nullptr ? reinterpret_cast<Demangle*>(function)(symbol, nullptr, nullptr, nullptr) : nullptr;
}

void append_function(Text& text, const char* symbol) {
  constexpr std::size_t kLongest = 300;
  Text name;
  const std::string_view versioned = symbol;
  name << std::string_view(symbol, std::min(versioned.find('@'), versioned.size()));
  char* const plain = name.view().starts_with("_Z") ? demangle(name.c_str()) : nullptr;
  append_name(text, plain != nullptr ? plain : name.view(), kLongest);
  std::free(plain);
}

void print_location(int file, const Location& location, unsigned number) {
  constexpr std::size_t kLongest = 400;
  Text text;
  text << "    #" << number << " ";
  append_function(text, location.function != nullptr ? location.function : "?");
  if (location.file != nullptr) {
    append_name(text << " at ", location.file, kLongest);
    text << ":" << location.line;
  } else {
    append_name(text << " in ", location.object != nullptr ? location.object : "?", kLongest);
    text << "+" << Hex{location.offset};
  }
  write_text(file, (text << "\n").view());
}

// Finds the compilation unit of an address. libdw looks only in .debug_aranges, which clang does not write, so the
// units are then searched one by one.
libdw::Die* unit_of(libdw::Module* module, libdw::Address address, libdw::Address& bias) {
  const auto has_address = SPACES_DW(dwarf_haspc);
  const auto next_unit = SPACES_DW(dwfl_module_nextcu);
  libdw::Die* unit = SPACES_DW(dwfl_module_addrdie)(module, address, &bias);
  if (unit != nullptr && has_address(unit, address - bias) > 0) return unit;
  unit = next_unit(module, nullptr, &bias);
  while (unit != nullptr && has_address(unit, address - bias) <= 0) unit = next_unit(module, unit, &bias);
  return unit;
}

const char* name_of(libdw::Die& function) {
  libdw::Attribute attribute;
  libdw::Attribute* const linkage = SPACES_DW(dwarf_attr_integrate)(&function, dwarf::kLinkageName, &attribute);
  return linkage != nullptr ? SPACES_DW(dwarf_formstring)(linkage) : SPACES_DW(dwarf_diename)(&function);
}

std::uint64_t number_of(libdw::Die& die, unsigned name) {
  libdw::Attribute attribute;
  std::uint64_t number = 0;
  SPACES_DW(dwarf_formudata)(SPACES_DW(dwarf_attr)(&die, name, &attribute), &number);
  return number;
}

// Calls `visit` for each scope below `parent` that holds the address, innermost first. Returns false if there is none.
// libdw's own search does not look inside namespaces, where clang puts functions.
template <typename Visit>
bool visit_scopes(libdw::Die& parent, libdw::Address address, const Visit& visit) {
  const auto has_address = SPACES_DW(dwarf_haspc);
  const auto tag_of = SPACES_DW(dwarf_tag);
  const auto next_sibling = SPACES_DW(dwarf_siblingof);
  libdw::Die child;
  for (int end = SPACES_DW(dwarf_child)(&parent, &child); end == 0; end = next_sibling(&child, &child)) {
    if (has_address(&child, address) > 0) {
      visit_scopes(child, address, visit);
      visit(child);
      return true;
    }
    if (tag_of(&child) == dwarf::kNamespace && visit_scopes(child, address, visit)) return true;
  }
  return false;
}

// Prints the functions that were inlined at the address, and leaves `location` at the call of the outermost.
void print_inlined(int file, libdw::Die* unit, libdw::Address address, Location& location, unsigned& number) {
  libdw::Files* files = nullptr;
  if (SPACES_DW(dwarf_getsrcfiles)(unit, &files, nullptr) != 0) return;
  visit_scopes(*unit, address, [&](libdw::Die& scope) {
    if (SPACES_DW(dwarf_tag)(&scope) != dwarf::kInlinedSubroutine) return;
    Location inlined = location;
    inlined.function = name_of(scope);
    print_location(file, inlined, number++);
    location.file = SPACES_DW(dwarf_filesrc)(files, number_of(scope, dwarf::kCallFile), nullptr, nullptr);
    location.line = static_cast<int>(number_of(scope, dwarf::kCallLine));
  });
}

}  // namespace

Symbolizer::Symbolizer(bool may_use_libdw) : has_debug_info_(may_use_libdw && read_process()) {}

bool Symbolizer::print(int file, const std::byte* return_address, unsigned& number) {
  const libdw::Address address = reinterpret_cast<std::uintptr_t>(return_address) - 1;
  Location location{.offset = address};
  Dl_info object{};
  if (void* map = nullptr; dladdr1(return_address - 1, &object, &map, RTLD_DL_LINKMAP) != 0) {
    location.function = object.dli_sname;
    location.object = object.dli_fname;
    location.offset -= static_cast<const link_map*>(map)->l_addr;  // 0 in a program that is linked with -no-pie
  }
  if (libdw::Module* const module = has_debug_info_ ? SPACES_DW(dwfl_addrmodule)(process, address) : nullptr) {
    if (const char* const symbol = SPACES_DW(dwfl_module_addrname)(module, address)) location.function = symbol;
    libdw::Address bias = 0;
    libdw::Die* const unit = unit_of(module, address, bias);
    if (libdw::Line* const line = unit != nullptr ? SPACES_DW(dwarf_getsrc_die)(unit, address - bias) : nullptr) {
      location.file = SPACES_DW(dwarf_linesrc)(line, nullptr, nullptr);
      SPACES_DW(dwarf_lineno)(line, &location.line);
      print_inlined(file, unit, address - bias, location, number);
    }
  }
  print_location(file, location, number++);
  return location.function == nullptr || std::string_view(location.function) != "main";
}

void Symbolizer::close_files() {
  if (process != nullptr) SPACES_DW(dwfl_end)(std::exchange(process, nullptr));
}

void Symbolizer::reset_after_fork() { process = nullptr; }

}  // namespace spaces::debug
