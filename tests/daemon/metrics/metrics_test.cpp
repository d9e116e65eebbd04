#include <arpa/inet.h>
#include <fcntl.h>
#include <sys/prctl.h>

#include "daemon/fixture.hpp"

namespace spaces::test {
namespace {

class Metrics : public DaemonTest {
 protected:
  static constexpr const char* kOnAnyPort = "metrics = '127.0.0.1:0'\n";

  // Of the server that started last.
  [[nodiscard]] std::string address() const {
    const std::string all = log();
    const std::size_t start = all.rfind("http://") + 7;
    return all.substr(start, all.find('/', start) - start);
  }

  [[nodiscard]] Outcome get(const std::string& path) const {
    return run_program({"curl", "-sSf", "--noproxy", "*", "http://" + address() + path});
  }

  [[nodiscard]] bool shows(const std::string& sample) const {
    return eventually([&] { return get("/metrics").out.find("\n" + sample + "\n") != std::string::npos; });
  }

  [[nodiscard]] int connect_to_server() const {
    const auto port = static_cast<std::uint16_t>(std::stoi(address().substr(address().find(':') + 1)));
    const sockaddr_in server{.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    const int connection = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    EXPECT_EQ(connect(connection, reinterpret_cast<const sockaddr*>(&server), sizeof server), 0);
    return connection;
  }

  static std::string label_of(const std::string& name) { return "{chunk=\"" + name + "\"}"; }
};

TEST_F(Metrics, TellWhatIsInAChunkAndWhatTheDaemonDid) {
  const std::string missing = new_name();
  start(kOnAnyPort + table(name_, "key = 0x5ace5") + table(missing, "owner = 'no-such-user-here'"));
  const Child client = lease_holder(name_, 10);
  lease_holder(name_, 4).kill();
  EXPECT_TRUE(shows("spacesd_chunk_reaped_blocks_total" + label_of(name_) + " 4"));
  const std::string labels = "{chunk=\"" + name_ + R"(",key="0x0005ace5"} )";
  EXPECT_THAT(get("/metrics").out, AllOf(HasSubstr("spaces_chunk_live_blocks" + labels + "10\n"),
                                         HasSubstr("spaces_chunk_live_bytes" + labels + "640\n"),
                                         HasSubstr("spacesd_chunk_kept" + label_of(name_) + " 1\n"),
                                         HasSubstr("spacesd_chunk_kept" + label_of(missing) + " 0\n")));
  write_file("nonsense");
  kill(daemon_->pid(), SIGHUP);
  EXPECT_TRUE(shows("spacesd_config_last_reload_successful 0"));
  EXPECT_THAT(get("/other").err, HasSubstr("404"));
}

TEST_F(Metrics, PassPromtoolWithHostileNamesAndACorruptChunk) {
  const std::string hostile = new_name("\"} 1\n# HELP \\ \x1b[2J");
  const std::string in_toml = hostile.substr(0, hostile.find('"')) + R"(\"} 1\n# HELP \\ \u001b[2J)";
  start(kOnAnyPort + table(name_) + "[chunk.\"" + in_toml + "\"]\nsize = '1M'\n");
  const Child client = sleeper([&] {
    prctl(PR_SET_NAME, "a\"\\\n\xff\x1b");
    spaces_chunk_alloc(spaces_chunk_open(hostile.c_str(), nullptr), 64, 0);
  });
  admin_handle(name_).tables().header().identity.magic = {};
  EXPECT_TRUE(shows("spacesd_chunk_check_passed" + label_of(name_) + " 0"));

  const std::string page = get("/metrics").out;
  EXPECT_THAT(page, AllOf(HasSubstr(R"(process="a\")"), Not(HasSubstr("\x1b"))));
  EXPECT_THAT(log(), AllOf(Not(HasSubstr("\x1b")), Not(HasSubstr("\n# HELP"))));
  write_file(page);
  const Outcome verdict =
      run_program({"promtool", "check", "metrics"}, [&] { dup2(::open(config_.c_str(), O_RDONLY), STDIN_FILENO); });
  EXPECT_EQ(verdict.status, 0) << verdict.err << page;
}

TEST_F(Metrics, OfACorruptChunkSayThatItIsCorruptAndGiveNoFigures) {
  interval_ = "1h";
  start(kOnAnyPort + table(name_, "key = 0x5ace6"));
  admin_handle(name_).tables().header().resident_granules.store(UINT64_MAX / 3);
  for (const std::string& page : {get("/metrics").out, run_program({SPACESCTL, "metrics", name_}).out}) {
    EXPECT_THAT(page, AllOf(HasSubstr("spaces_chunk_readable{chunk=\"" + name_ + "\",key=\"0x0005ace6\"} 0\n"),
                            Not(HasSubstr("spaces_chunk_footprint_bytes"))));
  }
  EXPECT_TRUE(shows("spacesd_chunk_check_passed" + label_of(name_) + " 0"));
}

TEST_F(Metrics, TheExampleAlertsFireAndUseOnlyMetricsThatAreServed) {
  start(kOnAnyPort + table(name_));
  const std::string page = get("/metrics").out;
  std::ifstream rules(TESTS_FOLDER "/../../daemon/alerts.yml");
  int metrics = 0;
  for (std::string line; std::getline(rules, line);) {
    if (line.find("expr: ") == std::string::npos || line.find("up{") != std::string::npos) continue;
    for (std::size_t at = 0; (at = line.find("spaces", at)) != std::string::npos; ++at, ++metrics) {
      EXPECT_THAT(page, HasSubstr("# TYPE " + line.substr(at, line.find_first_of("[ ", at) - at) + " "));
    }
  }
  EXPECT_GT(metrics, 5);

  const Outcome verdict = run_program({"promtool", "test", "rules", TESTS_FOLDER "/alerts_test.yml"});
  EXPECT_EQ(verdict.status, 0) << verdict.out << verdict.err;
}

TEST_F(Metrics, AreServedPastAStoppedHolderAndRudeConnections) {
  start(kOnAnyPort + table(name_));
  Child dead = lease_holder(name_, 1);
  const Child holder = mutex_holder(name_);
  holder.stop();
  dead.kill();
  const int silent = connect_to_server();
  const int babbling = connect_to_server();
  const std::string noise(20'000, '\xfe');
  EXPECT_GT(send(babbling, noise.data(), noise.size(), MSG_NOSIGNAL), 0);
  close(babbling);
  EXPECT_TRUE(shows("spacesd_chunk_held_up" + label_of(name_) + " 1"));
  close(silent);
  EXPECT_EQ(count("not served"), 0U);
}

TEST_F(Metrics, AreOffUnlessSetAndFollowAReload) {
  start(table(name_));
  EXPECT_EQ(children().size(), 1U);
  reload(kOnAnyPort + table(name_));
  EXPECT_EQ(get("/metrics").status, 0);
  reload(table(name_));
  EXPECT_EQ(children().size(), 1U);
}

TEST_F(Metrics, APortInUseIsLoggedAndTheChunksAreKept) {
  start(kOnAnyPort);
  write_config("metrics = '" + address() + "'\n" + table(name_));
  const Program second({SPACESD, "--config", config_});
  EXPECT_TRUE(eventually([&] { return second.err().find("keeping 1 of 1") != std::string::npos; }));
  EXPECT_THAT(second.err(), HasSubstr("cannot listen on " + address() + ": Address already in use"));
}

}  // namespace
}  // namespace spaces::test
