#include <elf.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "cli/command/verb.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/error.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::cli {
namespace {

// This verb replaces spacesctl with the program, by exec. So the caller sees the program's own status, signals,
// terminal and pid.
class Run final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.flag("--debug", debug_, "check every allocation and free, and look for leaks at exit");
    arguments.flag("--stats", stats_, "print the heap's statistics at exit");
    arguments.option("--limit", "SIZE", limit_, parse_limit, "fail allocations once the heap holds this much");
    arguments.option("--depth", "N", depth_, parse_depth, "frames in each stack, up to 32 (default 16)");
    arguments
        .option("--guard-pages", "WHERE", guard_pages_, parse_guard_pages,
                "an inaccessible page for each block: after (the default), before or exact")
        .implied = "after";
    arguments.flag("--protect", protect_, "write-protect the debug heap's metadata between calls");
    arguments.option("--fail-at", "N", fail_at_, parse_ordinal, "fail the Nth allocation");
    arguments.flag("--keep-going", keep_going_, "do not abort at the first bad free");
    arguments.flag("--no-leaks", no_leaks_, "do not look for leaks");
    arguments.flag("--children", children_, "look for leaks in the processes that the program starts, too");
    arguments.command(command_);
  }

  Status run() override {
    const char* const preloaded = std::getenv("LD_PRELOAD");
    setenv("LD_PRELOAD", (find_library() + (preloaded != nullptr ? ":" + std::string(preloaded) : "")).c_str(), 1);
    set_options();
    if (const char* const reason = why_not_preloaded(locate(command_.front()))) {
      throw inspect::Error(SPACES_ERR_UNSUPPORTED, fmt::format("cannot replace the malloc of {}: it is {}",
                                                               inspect::quote(command_.front()), reason));
    }

    std::vector<char*> words;
    words.reserve(command_.size() + 1);
    for (std::string& word : command_) words.push_back(word.data());
    words.push_back(nullptr);
    execvp(words.front(), words.data());
    const int error = errno;
    warn(fmt::format("cannot run {}: {}", inspect::quote(command_.front()), std::strerror(error)));
    std::exit(error == ENOENT ? kNotFound : kNotRunnable);
  }

 private:
  using Path = std::filesystem::path;

  // These are the exit statuses that a shell uses.
  static constexpr int kNotRunnable = 126;
  static constexpr int kNotFound = 127;

  static std::size_t within(std::size_t value, std::size_t most, const std::string& complaint) {
    if (value == 0 || value > most) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, complaint);
    return value;
  }
  static std::size_t parse_limit(std::string_view text) {
    return within(inspect::parse_size(text), SIZE_MAX, "no program can run in 0 bytes");
  }
  static std::size_t parse_depth(std::string_view text) {
    return within(parse_count(text), SPACES_MAX_CALL_STACK, "a stack has 1 to 32 frames");
  }
  static std::size_t parse_ordinal(std::string_view text) {
    return within(parse_count(text), SIZE_MAX, "the first allocation is number 1");
  }
  static std::size_t parse_guard_pages(std::string_view text) {
    const std::size_t value = text == "after" ? 1 : text == "before" ? 2 : text == "exact" ? 3 : 0;
    return within(value, 3, inspect::quote(text) + " is not after, before or exact");
  }

  // Sets the environment variables for the options that were given, and leaves the others as they are.
  void set_options() const {
    const auto set = [](const char* name, std::size_t value) {
      if (value != 0) setenv(name, std::to_string(value).c_str(), 1);
    };
    set("SPACES_STATS", stats_ ? 1 : 0);
    set("SPACES_HEAP_LIMIT", limit_);
    if (!debug_ && depth_ == 0 && guard_pages_ == 0 && fail_at_ == 0 && !protect_ && !keep_going_ && !no_leaks_ &&
        !children_) {
      return;
    }
    set("SPACES_DEBUG", 1);
    set("SPACES_DEBUG_DEPTH", depth_);
    set("SPACES_DEBUG_GUARD_PAGES", guard_pages_);
    set("SPACES_DEBUG_PROTECT", protect_ ? 1 : 0);
    set("SPACES_DEBUG_FAIL_AT", fail_at_);
    set("SPACES_DEBUG_KEEP_GOING", keep_going_ ? 1 : 0);
    if (no_leaks_) setenv("SPACES_DEBUG_LEAKS", "0", 1);
    setenv("SPACES_DEBUG_PID", std::to_string(children_ ? 0 : getpid()).c_str(), 1);
  }

  // Looks for the library relative to this program, so that a build tree and a moved installation both work.
  static std::string find_library() {
    constexpr const char* kName = "libspaces_malloc.so.0";
    const Path programs = std::filesystem::read_symlink("/proc/self/exe").parent_path();
    for (const char* const folder : {SPACES_BIN_TO_BUILT_LIB, SPACES_BIN_TO_LIB}) {
      std::string library = (programs / folder / kName).lexically_normal();
      if (access(library.c_str(), R_OK) != 0) continue;
      if (library.find_first_of(" :") == std::string::npos) return library;
      // LD_PRELOAD cannot hold a path with a space or a colon, but LD_LIBRARY_PATH may hold spaces.
      const char* const searched = std::getenv("LD_LIBRARY_PATH");
      const std::string first = Path(library).parent_path();
      if (first.find_first_of(":;") != std::string::npos) {
        throw inspect::Error(SPACES_ERR_UNSUPPORTED, "the loader cannot take the path " + inspect::quote(library));
      }
      setenv("LD_LIBRARY_PATH", (searched != nullptr && *searched != '\0' ? first + ":" + searched : first).c_str(), 1);
      return kName;
    }
    throw inspect::Error(SPACES_ERR_NOT_FOUND,
                         fmt::format("cannot find {} in {}; install the library beside spacesctl", kName,
                                     inspect::quote((programs / SPACES_BIN_TO_LIB).lexically_normal().native())));
  }

  static Path locate(const std::string& program) {
    const char* const path = std::getenv("PATH");
    std::istringstream folders(path != nullptr && program.find('/') == std::string::npos ? path : "");
    for (std::string folder; std::getline(folders, folder, ':');) {
      if (access((Path(folder) / program).c_str(), X_OK) == 0) return Path(folder) / program;
    }
    return program;
  }

  // Returns the reason why LD_PRELOAD would not apply to the program, or null if there is none. Such a program would
  // run unchecked, and seem to have no bugs.
  static const char* why_not_preloaded(const Path& program) {
    struct stat status {};
    if (stat(program.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return nullptr;
    if ((status.st_mode & S_ISUID) != 0 && status.st_uid != getuid()) return "set-user-ID";
    if ((status.st_mode & S_ISGID) != 0 && status.st_gid != getgid()) return "set-group-ID";

    std::ifstream file(program, std::ios::binary);
    const auto read = [&](auto& record) { return file.read(reinterpret_cast<char*>(&record), sizeof record).good(); };
    Elf64_Ehdr header{};
    if (!read(header) || std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return nullptr;
    if (header.e_ident[EI_CLASS] != ELFCLASS64) return "a 32-bit program";
    file.seekg(static_cast<std::streamoff>(header.e_phoff));
    Elf64_Phdr segment{};
    for (unsigned i = 0; i < header.e_phnum && read(segment); ++i) {
      if (segment.p_type == PT_INTERP) return nullptr;
    }
    return "statically linked; link it with libspaces.a and --whole-archive instead";
  }

  std::vector<std::string> command_;
  std::size_t limit_ = 0;
  std::size_t depth_ = 0;
  std::size_t guard_pages_ = 0;
  std::size_t fail_at_ = 0;
  bool debug_ = false;
  bool stats_ = false;
  bool protect_ = false;
  bool keep_going_ = false;
  bool no_leaks_ = false;
  bool children_ = false;
};

const Registration<Run> run_verb({
    .name = "run",
    .group = VerbInfo::Group::kWrites,
    .summary = "run a program on Spaces' malloc, or on its debug heap",
    .details =
        "Replaces the program's malloc and new, with no recompiling. The debug heap reports double frees, leaks, "
        "uses after free, overruns and mismatched frees, each with its stacks. The options from --depth on imply "
        "--debug. The exit status and the signals are the program's own, but a report turns status 0 into 23.",
    .examples = {{"run --debug -- ./app", "find its heap bugs"},
                 {"run --guard-pages -- ./app", "stop at the very instruction that overruns a block"},
                 {"run --stats --limit 64M -- ./app", "see how it does in 64 MiB"}},
});

}  // namespace
}  // namespace spaces::cli
