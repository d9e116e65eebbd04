#pragma once

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>

#include "region/chunk_checks.hpp"
#include "support/isolation.hpp"
#include "support/needs.hpp"

// What the tests of the library as a guest share: ways to act as its host process.
namespace spaces::test {

// A path that is deleted when the test is done with it.
class ScratchPath {
 public:
  ScratchPath() : path_(testing::TempDir() + unique_name()) {}
  ScratchPath(const ScratchPath&) = delete;
  ScratchPath& operator=(const ScratchPath&) = delete;
  ~ScratchPath() { std::filesystem::remove(path_); }

  [[nodiscard]] const char* c_str() const { return path_.c_str(); }
  [[nodiscard]] SpacesChunk open_chunk(std::size_t size, unsigned flags = 0) const {
    return open_or_create(path_, SPACES_CHUNK_FILE_MAPPING | flags, size);
  }
  [[nodiscard]] std::string contents() const { return (std::stringstream() << std::ifstream(path_).rdbuf()).str(); }

 private:
  std::string path_;
};

// Whether `body` met its expectations in a process of its own, and ended within a minute.
inline bool in_child(const std::function<void()>& body) {
  return Child([&] {
           alarm(60);
           body();
         })
      .succeeded();
}

inline void set_soft_limit(int resource, rlim_t value) {
  rlimit limit{};
  getrlimit(static_cast<__rlimit_resource>(resource), &limit);
  limit.rlim_cur = value;
  ASSERT_EQ(setrlimit(static_cast<__rlimit_resource>(resource), &limit), 0);
}

// A figure of /proc/self/status, such as "VmRSS:", in bytes.
inline std::size_t own_memory(const std::string& field) {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word && word != field;) {
  }
  std::size_t kibibytes = 0;
  return status >> kibibytes ? kibibytes * kKiB : 0;
}

inline std::size_t count_descriptors() {
  return static_cast<std::size_t>(std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {}));
}

inline std::size_t count_clients(SpacesChunk chunk) {
  SpacesChunkStats stats{.structSize = sizeof stats};
  return spaces_chunk_stats(chunk, &stats) != 0 ? stats.clients : 0;
}

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
inline constexpr bool kHasShadowMemory = true;
#else
inline constexpr bool kHasShadowMemory = false;
#endif

}  // namespace spaces::test
