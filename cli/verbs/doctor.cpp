#include <unistd.h>

#include <array>

#include "cli/command/new_chunk.hpp"
#include "cli/doctor/chunks.hpp"
#include "cli/doctor/kernel.hpp"
#include "cli/doctor/logind.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/terminal.hpp"
#include "config/parser.hpp"

namespace spaces::cli {
namespace {

class Doctor final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.option("--config", "FILE", config_file_, parse_text,
                     "also check that spacesd could provision this config");
    arguments.option("--user", "USER", daemon_, parse_user, "the user that spacesd runs as (default: you)");
    arguments.json(json_);
  }

  Status run() override {
    if (daemon_ && !config_file_) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "--user needs --config");
    run_checks();
    json_ ? print_json(as_json()) : print(as_text());
    return report_.count(Level::kFailure) == 0 ? Status::kDone : Status::kFailed;
  }

 private:
  using Level = doctor::Level;

  void run_checks() {
    report_.begin("kernel");
    doctor::check_kernel(report_);
    report_.begin("config");
    doctor::Demand demand = config_file_ ? check_config(*config_file_) : doctor::Demand{{}, 0, {geteuid()}};
    report_.begin("chunks");
    const std::size_t chunks = doctor::check_chunks(demand, report_);
    report_.begin("segments");
    doctor::check_segment_limits(demand, report_);
    report_.begin("semaphores");
    doctor::check_semaphore_limits(demand, report_);
    report_.begin("rlimits");
    doctor::check_resource_limits(demand, report_);
    report_.begin("namespaces");
    doctor::check_namespaces(chunks != 0, report_);
    report_.begin("proc");
    doctor::check_proc(report_);
    report_.begin("logind");
    doctor::check_remove_ipc(demand.owners, report_);
  }

  doctor::Demand check_config(const std::string& file) {
    try {
      // An unknown account is reported with its chunk, so that the other chunks are still checked.
      const config::Config config = config::read_config(file, config::Accounts::kMayComeLater);
      doctor::Demand demand =
          doctor::check_provisioning(config, daemon_.value_or(config::User{geteuid(), getegid()}), report_);
      report_.otherwise_ok("it is valid, and has no chunks");
      return demand;
    } catch (const config::ConfigError& error) {
      report_.add(Level::kFailure, "{}", error.what());
      return {};
    }
  }

  static std::string_view name_of(Level level) {
    return std::array{"ok", "warning", "failure"}[static_cast<std::size_t>(level)];
  }

  [[nodiscard]] Json as_json() const {
    Json json;
    json["ok"] = report_.count(Level::kFailure) == 0;
    for (const doctor::Finding& finding : report_.findings()) {
      Json& entry = json["findings"].emplace_back();
      entry["check"] = finding.check;
      entry["level"] = name_of(finding.level);
      entry["message"] = text_json(finding.message);
    }
    return json;
  }

  [[nodiscard]] std::string as_text() const {
    constexpr std::array kColours{TextStyle::kGreen, TextStyle::kYellow, TextStyle::kRed};
    std::string text;
    for (const auto& [check, level, message] : report_.findings()) {
      text += fmt::format("{}{:<12}{}\n",
                          styled(kColours[static_cast<std::size_t>(level)], fmt::format("{:<9}", name_of(level))),
                          check, message);
    }
    return text + fmt::format("{}, {}\n", counted(report_.count(Level::kFailure), "failure"),
                              counted(report_.count(Level::kWarning), "warning"));
  }

  std::optional<std::string> config_file_;
  std::optional<config::User> daemon_;
  bool json_ = false;
  doctor::Report report_;
};

const Registration<Doctor> doctor_verb({
    .name = "doctor",
    .summary = "check that this machine and this user can run chunks",
    .details = "Checks the kernel and its limits, your resource limits, your access to the chunks that exist, the "
               "namespaces, /proc and logind's RemoveIPC, and says what to do about each problem. It changes nothing, "
               "and exits with 1 if something will fail. Run it as the user, and in the container, that you want to "
               "know about.",
    .examples = {{"doctor", "can I use chunks here?"},
                 {"doctor --config /etc/spaces/spacesd.toml --user spaces", "as root: will the service work?"}},
});

}  // namespace
}  // namespace spaces::cli
