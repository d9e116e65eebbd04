#pragma once

#include <gmock/gmock.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <optional>
#include <span>
#include <vector>

#include "support/isolation.hpp"
#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
constexpr bool kIsSanitized = true;
#else
constexpr bool kIsSanitized = false;
#endif

enum class Kind { kPrivate, kSerialized, kDefault, kShared, kFile, kArea };

inline std::byte* bytes(void* block) { return static_cast<std::byte*>(block); }
inline std::uintptr_t bits(const void* block) { return reinterpret_cast<std::uintptr_t>(block); }

inline bool is_all(const void* block, std::size_t size, int value) {
  const auto* const first = static_cast<const unsigned char*>(block);
  return size == 0 || (*first == value && std::memcmp(first, first + 1, size - 1) == 0);
}

inline SpacesChunkStats stats_of(SpacesChunk chunk) {
  SpacesChunkStats stats{sizeof stats};
  EXPECT_TRUE(spaces_chunk_stats(chunk, &stats));
  return stats;
}

inline SpacesChunkInfo info_of(SpacesChunk chunk) {
  SpacesChunkInfo info{};
  EXPECT_TRUE(spaces_chunk_info(chunk, nullptr, &info));
  return info;
}

// An empty chunk of any kind. The default kind is this thread's exclusive one, which starts empty and untuned.
class AnyChunk {
 public:
  static constexpr std::size_t kSize = 64 * kMiB;

  explicit AnyChunk(Kind kind, unsigned flags = 0) : kind_(kind), handle_(create(flags)) {
    EXPECT_NE(handle_, nullptr) << spaces_last_error_message();
  }
  AnyChunk(const AnyChunk&) = delete;
  AnyChunk& operator=(const AnyChunk&) = delete;
  ~AnyChunk() {
    if (kind_ == Kind::kDefault) {
      spaces_free_default_chunk();
      spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_OFF);
    } else if (!shared_) {
      EXPECT_TRUE(spaces_chunk_destroy(handle_));
    }
    if (!path_.empty()) unlink(path_.c_str());
  }

  operator SpacesChunk() const { return handle_; }  // NOLINT(google-explicit-constructor)

 private:
  SpacesChunk create(unsigned flags) {
    if (kind_ == Kind::kPrivate) return spaces_chunk_create(flags);
    if (kind_ == Kind::kSerialized) return spaces_chunk_create(flags | SPACES_CHUNK_SERIALIZE);
    if (kind_ == Kind::kShared) return shared_.emplace(kSize, flags);
    if (kind_ == Kind::kArea) {
      area_.reset(new std::byte[kSize]);
      return spaces_chunk_create_area(area_.get() + 3, kSize - 3, flags);
    }
    if (kind_ == Kind::kFile) {
      path_ = testing::TempDir() + unique_name();
      const SpacesOpenOptions options{sizeof options, kSize, 0, SPACES_CHUNK_FILE_MAPPING | flags};
      return spaces_chunk_open(path_.c_str(), &options);
    }
    spaces_default_flags = SPACES_CHUNK_DEFAULT | flags;
    spaces_init_default_chunk();
    spaces_default_chunk_thread_exclusive(SPACES_THREAD_EXCLUSIVE_ON);
    spaces_default_flags = SPACES_CHUNK_DEFAULT;
    return spaces_init_default_chunk();
  }

  Kind kind_;
  std::optional<TestChunk> shared_;
  std::unique_ptr<std::byte[]> area_;
  std::string path_;
  SpacesChunk handle_;
};

// Each test ends by checking the chunk.
class OnAKind : public testing::TestWithParam<Kind> {
 protected:
  // A footprint must not depend on when the clock gives memory back.
  void SetUp() override {
    ASSERT_TRUE(spaces_process_get_option("release_delay", &release_delay_));
    ASSERT_TRUE(spaces_process_set_option("release_delay", SIZE_MAX));
  }
  void TearDown() override {
    EXPECT_TRUE(spaces_chunk_check(chunk)) << spaces_last_error_message();
    spaces_process_set_option("release_delay", release_delay_);
  }

  [[nodiscard]] static bool is_region() { return GetParam() >= Kind::kShared; }
  [[nodiscard]] std::size_t footprint() const { return spaces_chunk_size(chunk); }

  std::byte* allocate(std::size_t size, unsigned flags = 0) { return bytes(spaces_chunk_alloc(chunk, size, flags)); }

  std::vector<void*> allocate_many(std::size_t count, std::size_t size, unsigned flags = 0) {
    std::vector<void*> blocks(count);
    for (void*& block : blocks) block = allocate(size, flags);
    EXPECT_EQ(std::count(blocks.begin(), blocks.end(), nullptr), 0) << spaces_last_error_message();
    return blocks;
  }

  static void free_all(const std::vector<void*>& blocks) {
    for (void* const block : blocks) ASSERT_TRUE(spaces_chunk_free(block)) << spaces_last_error_message();
  }

  AnyChunk chunk{GetParam()};

 private:
  std::size_t release_delay_ = 0;
};

class EveryKind : public OnAKind {};
class HeapKinds : public OnAKind {};  // private memory
class PrivateKinds : public OnAKind {};
class RegionKinds : public OnAKind {};

}  // namespace spaces::test
