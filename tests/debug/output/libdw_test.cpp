// The library declares what it uses of libdw by itself. That must agree with the real headers.
#include "debug/output/libdw.hpp"

#include <elfutils/libdwfl.h>

#include <type_traits>

namespace spaces::test {
namespace {

namespace libdw = spaces::debug::libdw;

// Maps one of our types to the type that the real headers use.
template <typename Ours>
struct Theirs : std::type_identity<Ours> {};
template <typename Ours>
using TheirType = typename Theirs<Ours>::type;

template <typename T>
struct Theirs<T*> : std::add_pointer<TheirType<T>> {};
template <typename T>
struct Theirs<const T> : std::add_const<TheirType<T>> {};
template <typename Result, typename... Arguments>
struct Theirs<Result(Arguments...)> : std::type_identity<TheirType<Result>(TheirType<Arguments>...)> {};
template <>
struct Theirs<libdw::Process> : std::type_identity<Dwfl> {};
template <>
struct Theirs<libdw::Module> : std::type_identity<Dwfl_Module> {};
template <>
struct Theirs<libdw::Files> : std::type_identity<Dwarf_Files> {};
template <>
struct Theirs<libdw::Line> : std::type_identity<Dwarf_Line> {};
template <>
struct Theirs<libdw::Die> : std::type_identity<Dwarf_Die> {};
template <>
struct Theirs<libdw::Attribute> : std::type_identity<Dwarf_Attribute> {};
template <>
struct Theirs<libdw::Callbacks> : std::type_identity<Dwfl_Callbacks> {};
// This is the type of the only callback that is passed as an argument, to dwfl_report_end.
template <>
struct Theirs<libdw::Callback> : std::type_identity<int(Dwfl_Module*, void*, const char*, Dwarf_Addr, void*)> {};

template <typename T>
constexpr bool kHasTheirShape = sizeof(T) == sizeof(TheirType<T>) && alignof(T) == alignof(TheirType<T>);

static_assert(kHasTheirShape<libdw::Die> && kHasTheirShape<libdw::Attribute> && kHasTheirShape<libdw::Callbacks>);
static_assert(offsetof(libdw::Callbacks, find_elf) == offsetof(Dwfl_Callbacks, find_elf));
static_assert(offsetof(libdw::Callbacks, find_debuginfo) == offsetof(Dwfl_Callbacks, find_debuginfo));

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wignored-attributes"  // nonnull
#define HAS_THEIR_TYPE(name) static_assert(std::is_same_v<TheirType<decltype(libdw::name)>, decltype(::name)>)
HAS_THEIR_TYPE(dwarf_diename);
HAS_THEIR_TYPE(dwarf_attr);
HAS_THEIR_TYPE(dwarf_attr_integrate);
HAS_THEIR_TYPE(dwarf_formstring);
HAS_THEIR_TYPE(dwarf_formudata);
HAS_THEIR_TYPE(dwarf_tag);
HAS_THEIR_TYPE(dwarf_haspc);
HAS_THEIR_TYPE(dwarf_child);
HAS_THEIR_TYPE(dwarf_siblingof);
HAS_THEIR_TYPE(dwarf_getsrcfiles);
HAS_THEIR_TYPE(dwarf_filesrc);
HAS_THEIR_TYPE(dwarf_getsrc_die);
HAS_THEIR_TYPE(dwarf_linesrc);
HAS_THEIR_TYPE(dwarf_lineno);
HAS_THEIR_TYPE(dwfl_begin);
HAS_THEIR_TYPE(dwfl_end);
HAS_THEIR_TYPE(dwfl_report_begin);
HAS_THEIR_TYPE(dwfl_linux_proc_report);
HAS_THEIR_TYPE(dwfl_report_end);
HAS_THEIR_TYPE(dwfl_addrmodule);
HAS_THEIR_TYPE(dwfl_module_addrname);
HAS_THEIR_TYPE(dwfl_module_addrdie);
HAS_THEIR_TYPE(dwfl_module_nextcu);
#pragma GCC diagnostic pop

}  // namespace
}  // namespace spaces::test
