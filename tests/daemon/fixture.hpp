#pragma once

#include <gmock/gmock.h>
#include <grp.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <optional>
#include <sstream>
#include <thread>

#include "region/chunk/admin_handle.hpp"
#include "support/isolation.hpp"
#include "support/needs.hpp"
#include "support/outcome.hpp"
#include "support/program.hpp"
#include "support/staging.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

inline std::string contents_of(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

inline void become(uid_t user) {
  if (setgroups(0, nullptr) != 0 || setgid(user) != 0 || setuid(user) != 0) _exit(99);
}

// Runs the real spacesd on a config of the test's, and removes the chunks that the test named.
class DaemonTest : public testing::Test {
 protected:
  // ThreadSanitizer would hold each of the daemon's processes for a second at its end.
  DaemonTest() { setenv("TSAN_OPTIONS", "atexit_sleep_ms=0", 0); }
  ~DaemonTest() override {
    if (daemon_) {
      if (HasFailure()) std::printf("the log of spacesd:\n%s", log().c_str());
      stop();
    }
    for (const auto& [name, handle] : handles_) spaces_chunk_destroy(handle);
    for (const std::string& name : names_) {
      base::Fault fault;
      if (const auto found = region::find_chunk(name, fault)) shm::remove_segment(found->status.id);
      if (const auto id = shm::find_segment(shm::key_for_name(name))) shm::remove_segment(*id);
    }
    std::filesystem::remove(config_);
  }

  std::string new_name(const std::string& suffix = "") { return names_.emplace_back(unique_name() + suffix); }

  static std::string table(const std::string& name, const std::string& settings = "", const std::string& size = "64M") {
    return "[chunk.'" + name + "']\nsize = '" + size + "'\n" + settings + "\n";
  }

  void write_file(const std::string& text) const { std::ofstream(config_, std::ios::binary) << text; }
  void write_config(const std::string& tables) const {
    write_file("[daemon]\ninterval = '" + interval_ + "'\n" + tables);
  }

  // Each returns once the daemon says that it is done.
  void start(const std::string& tables, const std::function<void()>& prepare = {}) {
    write_config(tables);
    start_with({SPACESD, "--config", config_}, prepare);
  }
  void start_with(const std::vector<std::string>& words, const std::function<void()>& prepare = {}) {
    daemon_.emplace(words, prepare);
    ASSERT_TRUE(logs("ready: "));
  }
  void reload(const std::string& tables) {
    const std::size_t before = count("reloaded: ");
    write_config(tables);
    kill(daemon_->pid(), SIGHUP);
    ASSERT_TRUE(logs("reloaded: ", before + 1));
  }
  void stop() {
    kill(daemon_->pid(), SIGTERM);
    const Outcome outcome = daemon_->finish();
    EXPECT_EQ(outcome.status, 0) << outcome.err;
    EXPECT_THAT(outcome.err, Not(HasSubstr("Sanitizer")));
    daemon_.reset();
  }

  [[nodiscard]] std::string log() const { return daemon_->err(); }
  [[nodiscard]] std::size_t count(const std::string& text) const {
    const std::string all = log();
    std::size_t found = 0;
    for (std::size_t at = 0; (at = all.find(text, at)) != std::string::npos; ++at) ++found;
    return found;
  }
  [[nodiscard]] testing::AssertionResult logs(const std::string& text, std::size_t times = 1) const {
    return testing::AssertionResult(eventually([&] { return count(text) >= times; })) << "awaited: " << text;
  }
  // Long enough for several looks, in which a message must not be repeated.
  static void wait_for_polls() { std::this_thread::sleep_for(std::chrono::milliseconds(100)); }

  [[nodiscard]] std::vector<pid_t> children() const {
    const std::string pid = std::to_string(daemon_->pid());
    std::ifstream list("/proc/" + pid + "/task/" + pid + "/children");
    return {std::istream_iterator<pid_t>(list), {}};
  }

  // As a client, until the test ends.
  SpacesChunk open(const std::string& name) {
    SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
    if (chunk == nullptr) throw std::runtime_error(spaces_last_error_message());
    return handles_.emplace_back(name, chunk).second;
  }

  static region::FoundChunk found(const std::string& name) {
    base::Fault fault;
    const std::optional<region::FoundChunk> chunk = region::find_chunk(name, fault);
    if (!chunk) throw std::runtime_error(fault.message.c_str());
    return *chunk;
  }
  // To read or spoil a chunk without being its client.
  static region::AdminHandle admin_handle(const std::string& name) {
    base::Fault fault;
    return region::AdminHandle::attach(found(name), fault).value();
  }
  static std::size_t ceiling_of(const std::string& name) { return admin_handle(name).tables().header().ceiling.load(); }

  // Each is a client of its own, which has gone when the call returns.
  static void leave_note(const std::string& name) {
    EXPECT_TRUE(Child([&] {
                  SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
                  auto* const note = static_cast<int*>(spaces_chunk_alloc(chunk, sizeof(int), 0));
                  ASSERT_NE(note, nullptr);
                  *note = 1234;
                  EXPECT_TRUE(spaces_chunk_set_root(chunk, "note", nullptr, note));
                }).succeeded());
  }
  static bool has_note(const std::string& name) {
    return Child([&] {
             SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
             const auto* const note = static_cast<int*>(spaces_chunk_get_root(chunk, "note"));
             _exit(note != nullptr && *note == 1234 && is_whole(chunk, 1) ? 0 : 1);
           })
        .succeeded();
  }

  // A client that has leased `blocks`, and then done `then`.
  static Child lease_holder(const std::string& name, int blocks, const std::function<void(SpacesChunk)>& then = {}) {
    return sleeper([&] {
      SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
      for (int block = 0; block < blocks; ++block)
        ASSERT_NE(spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED), nullptr);
      if (then) then(chunk);
    });
  }
  // Stays in the allocator's mutex until it is killed.
  static Child mutex_holder(const std::string& name) {
    return lease_holder(name, 0, [&](SpacesChunk /*chunk*/) {
      region::Header& header = (new region::AdminHandle(admin_handle(name)))->tables().header();
      header.mutex.lock();
      header.work.sequence.fetch_add(1);
    });
  }

  std::vector<std::string> names_;
  const std::string name_ = new_name();
  const std::string config_ = testing::TempDir() + unique_name() + ".toml";
  std::string interval_ = "10ms";
  std::optional<Program> daemon_;

 private:
  std::vector<std::pair<std::string, SpacesChunk>> handles_;
};

}  // namespace spaces::test
