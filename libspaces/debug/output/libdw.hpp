#pragma once

#include <sys/types.h>

#include <array>
#include <cstddef>
#include <cstdint>

// The part of libdw.so.1's binary interface that reports use, so that building needs none of its headers. The functions
// are declared for their types and never linked: symbolizer.cpp looks them up. tests/debug/output/libdw_test.cpp
// compares these declarations with the real headers.
namespace spaces::debug::libdw {

inline constexpr const char* kLibrary = "libdw.so.1";

using Address = std::uint64_t;

struct Process;  // Dwfl
struct Module;
struct Files;
struct Line;

// The caller allocates a Die or an Attribute, but only libdw reads its contents.
struct Die {
  std::array<std::uint64_t, 4> words;
};
struct Attribute {
  std::array<std::uint64_t, 3> words;
};

// A function of libdw that is only ever passed back to libdw, so its real type does not matter.
using Callback = int();
Callback dwfl_linux_proc_find_elf;
Callback dwfl_build_id_find_debuginfo;
Callback dwfl_standard_find_debuginfo;

struct Callbacks {
  Callback* find_elf;
  Callback* find_debuginfo;
  Callback* section_address;
  char** debuginfo_path;
};

const char* dwarf_diename(Die*);
Attribute* dwarf_attr(Die*, unsigned name, Attribute* result);
Attribute* dwarf_attr_integrate(Die*, unsigned name, Attribute* result);
const char* dwarf_formstring(Attribute*);
int dwarf_formudata(Attribute*, std::uint64_t* result);
int dwarf_tag(Die*);
int dwarf_haspc(Die*, Address);
int dwarf_child(Die*, Die* result);
int dwarf_siblingof(Die*, Die* result);
int dwarf_getsrcfiles(Die* unit, Files** files, std::size_t* count);
const char* dwarf_filesrc(Files*, std::size_t index, std::uint64_t* time, std::uint64_t* length);
Line* dwarf_getsrc_die(Die* unit, Address);
const char* dwarf_linesrc(Line*, std::uint64_t* time, std::uint64_t* length);
int dwarf_lineno(Line*, int* result);

Process* dwfl_begin(const Callbacks*);
void dwfl_end(Process*);
void dwfl_report_begin(Process*);
int dwfl_linux_proc_report(Process*, pid_t);
int dwfl_report_end(Process*, Callback* on_removal, void* context);
Module* dwfl_addrmodule(Process*, Address);
const char* dwfl_module_addrname(Module*, Address);
Die* dwfl_module_addrdie(Module*, Address, Address* bias);
Die* dwfl_module_nextcu(Module*, Die* previous, Address* bias);

}  // namespace spaces::debug::libdw
