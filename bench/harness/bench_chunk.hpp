#pragma once

#include <sys/shm.h>
#include <unistd.h>

#include <cstddef>
#include <stdexcept>
#include <string>

#include "spaces.h"

namespace spaces::bench {

// A shared chunk for one measurement. The kernel removes it when its last user ends, however that happens.
class BenchChunk {
 public:
  explicit BenchChunk(std::size_t size, std::size_t ceiling = 0) {
    const std::string name = "bench-" + std::to_string(getpid());
    const SpacesOpenOptions options{sizeof options, size, ceiling, 0, 0, 0};
    chunk_ = spaces_chunk_open(name.c_str(), &options);
    if (chunk_ == nullptr) throw std::runtime_error(spaces_last_error_message());
    segment_ = shmget(spaces_key(name.c_str()), 0, 0);
    shmctl(segment_, IPC_RMID, nullptr);
  }
  BenchChunk(const BenchChunk&) = delete;
  BenchChunk& operator=(const BenchChunk&) = delete;
  ~BenchChunk() { spaces_chunk_destroy(chunk_); }

  [[nodiscard]] SpacesChunk handle() const { return chunk_; }
  [[nodiscard]] int segment() const { return segment_; }
  [[nodiscard]] std::byte* allocate(std::size_t size) const {
    return static_cast<std::byte*>(spaces_chunk_alloc(chunk_, size, 0));
  }
  static void free(std::byte* block) { spaces_chunk_free(block); }

 private:
  SpacesChunk chunk_;
  int segment_;
};

}  // namespace spaces::bench
