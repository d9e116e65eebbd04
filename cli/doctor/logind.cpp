#include "cli/doctor/logind.hpp"

#include <array>
#include <filesystem>
#include <fstream>
#include <map>

#include "config/accounts.hpp"
#include "inspect/text.hpp"

namespace spaces::cli::doctor {
namespace {

namespace fs = std::filesystem;

constexpr uid_t kLastSystemUser = 999;  // fixed when systemd is built; logind leaves system users alone

bool is_present(const fs::path& path) {
  std::error_code error;
  return fs::exists(path, error);
}

// Returns logind's files in the order that it reads them: the first main file that exists, and then the drop-ins by
// name. Of several drop-ins with one name, only that of the first folder counts.
std::vector<fs::path> logind_files() {
  constexpr std::array kFolders{"/etc/systemd", "/run/systemd", "/usr/local/lib/systemd", "/usr/lib/systemd"};
  std::vector<fs::path> files;
  std::map<std::string, fs::path> drop_ins;
  for (const fs::path folder : kFolders) {
    if (files.empty() && is_present(folder / "logind.conf")) files.push_back(folder / "logind.conf");
    std::error_code error;
    for (const fs::path& file : fs::directory_iterator(folder / "logind.conf.d", error)) {
      const std::string name = file.filename();
      if (name.ends_with(".conf") && !name.starts_with('.')) drop_ins.try_emplace(name, file);
    }
  }
  for (const auto& [name, file] : drop_ins) files.push_back(file);
  return files;
}

struct RemoveIpc {
  bool is_on = true;
  std::string source = "by default";
};

// Like systemd, this ignores a value that is not a boolean.
RemoveIpc read_remove_ipc() {
  const std::map<std::string, bool> booleans{
      {"1", true},  {"yes", true}, {"y", true},  {"true", true},   {"t", true},  {"on", true},
      {"0", false}, {"no", false}, {"n", false}, {"false", false}, {"f", false}, {"off", false},
  };
  RemoveIpc setting;
  for (const fs::path& path : logind_files()) {
    std::ifstream file(path);
    bool is_in_login = false;
    for (std::string text; std::getline(file, text);) {
      if (text.ends_with('\r')) text.pop_back();
      const std::string_view line = inspect::trimmed(text);
      if (line.starts_with('[')) is_in_login = line == "[Login]";
      const std::size_t equals = line.find('=');
      if (!is_in_login || equals == std::string_view::npos) continue;
      const auto value = booleans.find(inspect::lower_case(inspect::trimmed(line.substr(equals + 1))));
      if (inspect::trimmed(line.substr(0, equals)) == "RemoveIPC" && value != booleans.end()) {
        setting = {value->second, "in " + inspect::printable(path.native())};
      }
    }
  }
  return setting;
}

}  // namespace

void check_remove_ipc(const std::set<uid_t>& owners, Report& report) {
  if (!is_present("/run/systemd/system")) {
    return report.add(Level::kOk, "systemd does not run here; with a host's IPC namespace, check on the host too");
  }
  const RemoveIpc setting = read_remove_ipc();
  if (!setting.is_on) return report.add(Level::kOk, "RemoveIPC is off {}", setting.source);
  for (const uid_t owner : owners) {
    const std::string name = config::user_text(owner);
    if (owner <= kLastSystemUser || is_present("/var/lib/systemd/linger/" + name)) continue;
    report.add(Level::kWarning,
               "RemoveIPC is on {0}, so when {1} logs out, logind removes each chunk of theirs that no process has "
               "mapped. Give chunks to a system user, run `loginctl enable-linger {1}`, or put RemoveIPC=no under "
               "[Login] in /etc/systemd/logind.conf.d/zz-spaces.conf and restart systemd-logind",
               setting.source, inspect::printable(name));
  }
  report.otherwise_ok("RemoveIPC is on {}, but every owner is a system user, or lingers", setting.source);
}

}  // namespace spaces::cli::doctor
