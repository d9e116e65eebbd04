#include <fmt/core.h>
#include <sys/resource.h>

#include <CLI/CLI.hpp>

#include "config/parser.hpp"
#include "daemon/process/log.hpp"
#include "daemon/supervisor/supervisor.hpp"
#include "inspect/error.hpp"
#include "inspect/sizes.hpp"
#include "inspect/startup.hpp"
#include "inspect/text.hpp"

namespace spaces::daemon {
namespace {

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;

constexpr const char* kExamples = R"(Examples:
  spacesd --chunk orders=256M --chunk quotes=1G
  spacesd --config /etc/spaces/spacesd.toml --check

It runs in the foreground and logs to stderr. SIGHUP reloads the config. SIGTERM and SIGINT stop it, and leave every
chunk as it is. See spacesd(8) and spacesd.toml(5).)";

// Raises RLIMIT_NOFILE as far as it goes, since a worker takes a descriptor for each client with leases. Throws if the
// supervisor would have none left to read its next config, or to feed systemd's watchdog.
void raise_descriptor_limit(const config::Config& config) {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  const rlim_t needed = config.descriptors_needed();
  if (needed <= limit.rlim_max) return;
  throw std::runtime_error(
      fmt::format("Too many open files: the config needs {} descriptors, and RLIMIT_NOFILE allows {}; see ulimit -n or "
                  "LimitNOFILE=",
                  needed, limit.rlim_max));
}

struct Options {
  std::string config_file;
  std::vector<std::string> chunks;
  bool check_only = false;

  [[nodiscard]] config::Config load(config::Accounts accounts) const {
    config::Config config =
        chunks.empty() ? config::read_config(config_file, accounts) : config::config_from_options(chunks);
    raise_descriptor_limit(config);
    return config;
  }
};

// Prints each value of the config as it was understood.
void print(const config::Config& config) {
  std::string text =
      fmt::format("the config is valid: interval {}, metrics {}\n",
                  inspect::format_duration(std::chrono::duration_cast<std::chrono::milliseconds>(config.interval)),
                  config.metrics ? inspect::printable(config.metrics->text()) : "off");
  for (const config::ChunkConfig& chunk : config.chunks) {
    std::string line =
        fmt::format("chunk {}: size {}, key {}", inspect::quote(chunk.name),
                    inspect::format_size(chunk.size_when_new()), inspect::format_key(chunk.key_or_default()));
    if (chunk.ceiling) line += ", ceiling " + inspect::format_ceiling(*chunk.ceiling);
    if (chunk.quota) line += ", quota " + inspect::format_ceiling(*chunk.quota);
    if (chunk.owner) line += ", owner " + inspect::printable(*chunk.owner);
    if (chunk.group) line += ", group " + inspect::printable(*chunk.group);
    if (chunk.mode) line += ", mode " + inspect::format_mode(*chunk.mode);
    line += ", warn_at " + (chunk.warn_at.bytes != 0 ? inspect::format_size(chunk.warn_at.bytes)
                                                     : fmt::format("{:g}%", 100 * chunk.warn_at.share));
    if (chunk.prefault) line += ", prefault";
    if (chunk.lock_memory) line += ", lock_memory";
    if (chunk.huge_pages) line += ", huge_pages";
    text += line + "\n";
  }
  // A caller that closed the stream wants only the exit status.
  if ((std::fputs(text.c_str(), stdout) < 0 || std::fflush(stdout) != 0) && errno != EBADF) {
    throw std::system_error(errno, std::generic_category(), "cannot write the output");
  }
}

int print_error(std::string_view message, int status) {
  std::fputs(fmt::format("spacesd: {}\n", message).c_str(), stderr);  // fmt::print throws if it cannot write
  return status;
}

int run(const Options& options) {
  try {
    if (options.check_only) {
      print(options.load(config::Accounts::kMustExist));
    } else {
      log::start();
      Supervisor([&](config::Accounts accounts) { return options.load(accounts); }).run();
    }
    return 0;
  } catch (const config::ConfigError& error) {
    return print_error(error.what(), options.chunks.empty() ? kFailed : kWrongUsage);
  } catch (const std::exception& error) {
    return print_error(inspect::cause_of(error), kFailed);
  }
}

// This runs before the static objects are constructed, because they allocate, and a resource limit may refuse that.
[[gnu::constructor(101)]] void prepare() { inspect::prepare_process("spacesd"); }

int parse_and_run(int argc, char** argv) {
  Options options;
  CLI::App app("Creates shared chunks and looks after them. Clients do not need it to run.", "spacesd");
  app.footer(kExamples);
  app.set_version_flag("--version", "spacesd " SPACESD_VERSION);
  auto* const config = app.add_option("-c,--config", options.config_file, "Read this TOML config")->type_name("FILE");
  app.add_option("--chunk", options.chunks, "Keep this chunk, with no config file; may be repeated")
      ->type_name("NAME=SIZE")
      ->allow_extra_args(false)
      ->excludes(config);
  app.add_flag("--check", options.check_only, "Validate the config, print what it means, and touch no chunk");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) return app.exit(error);
    return print_error(inspect::printable(error.what()) + "; see spacesd --help", kWrongUsage);
  }
  if (config->empty() && options.chunks.empty()) {
    return print_error("give --config FILE or --chunk NAME=SIZE; see spacesd --help", kWrongUsage);
  }
  return run(options);
}

}  // namespace
}  // namespace spaces::daemon

int main(int argc, char** argv) { return spaces::daemon::parse_and_run(argc, argv); }
