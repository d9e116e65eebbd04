// Random calls on a real chunk, held against a map of what should be in it.
#include <rapidcheck.h>

#include <map>

#include "api/blocks.hpp"

// RC_ASSERT takes its expression apart, after which && and || no longer short-circuit.
#define REQUIRE(condition) RC_ASSERT(static_cast<bool>(condition))

namespace spaces::test {
namespace {

// The verb, and two numbers from which it draws its arguments.
using Step = std::tuple<std::uint8_t, std::uint32_t, std::uint32_t>;

class ModelledChunk {
 public:
  explicit ModelledChunk(std::size_t size) : size_(size), chunk_(size) {}

  void apply(const Step& step) {
    const auto [verb, a, b] = step;
    switch (verb % 16) {
      case 0:
        return allocate(size_from(a), std::size_t{1} << (b % 18), 0);
      case 1:
        return allocate(size_from(a), 0, SPACES_FLAG_ZERO_INIT);
      case 2:
      case 3:
        return resize(a, size_from(b) + 1);
      case 4:
      case 5:
      case 6:
        return release(a);
      case 7:
        return free_wildly(a);
      case 8:
        return set_ceiling(b % 2 == 0 ? 0 : a % size_);
      case 9:
        return shrink();
      case 10:
        for (std::uint32_t i = 0; i < b % 100; ++i) allocate(size_from(a) % 5000, 0, 0);
        return;
      case 11:
        for (std::uint32_t i = 0; i < b % 100; ++i) release(a);
        return;
      default:
        return allocate(size_from(a), 0, 0);
    }
  }

  void compare() const {
    std::map<char*, Contents> walked;
    std::size_t bytes = 0;
    for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk_, &entry) == SPACES_CHUNK_OK;) {
      if (entry.isInUse == 0) continue;
      char* const block = static_cast<char*>(entry.entry);
      REQUIRE(holds_only(block, entry.size, *block));
      walked[block] = {entry.size, *block};
      bytes += entry.size;
    }
    REQUIRE(walked.size() == live_.size() && std::ranges::equal(walked, live_));
    REQUIRE(chunk_.stats().liveBytes == bytes);
    REQUIRE(is_whole(chunk_, live_.size()));
    REQUIRE(chunk_.resident() <= spaces_chunk_size(chunk_));
  }

 private:
  using Contents = std::pair<std::size_t, char>;  // usable size, and the byte that fills it

  [[nodiscard]] std::size_t size_from(std::uint32_t bits) const { return (bits >> 4U) % (size_ / 8) >> (bits % 16); }

  auto pick(std::uint32_t bits) { return std::next(live_.begin(), static_cast<std::ptrdiff_t>(bits % live_.size())); }

  void admit(char* block, std::size_t size) {
    const std::size_t usable = spaces_chunk_ptr_size(block);
    REQUIRE(usable >= size && usable < size_ && is_aligned(block, 16));
    const auto above = live_.lower_bound(block);
    REQUIRE(above == live_.end() || block + usable <= above->first);
    REQUIRE(above == live_.begin() || std::prev(above)->first + std::prev(above)->second.first <= block);
    live_[block] = {usable, ++last_byte_};
    std::memset(block, last_byte_, usable);
  }

  void expect_refusal() const {
    const bool is_ceiling = spaces_last_error() == SPACES_ERR_EXCEEDED_CEILING;
    REQUIRE(is_ceiling ? ceiling_ != 0 : spaces_last_error() == SPACES_ERR_OUT_OF_MEMORY && !live_.empty());
  }

  void allocate(std::size_t size, std::size_t alignment, unsigned flags) {
    const std::size_t before = spaces_chunk_size(chunk_);
    char* const block = alignment == 0 ? new_block(chunk_, size, flags)
                                       : static_cast<char*>(spaces_chunk_alloc_aligned(chunk_, size, alignment, flags));
    REQUIRE(ceiling_ == 0 || spaces_chunk_size(chunk_) <= std::max(ceiling_, before));
    if (block == nullptr) return expect_refusal();
    REQUIRE(alignment == 0 || is_aligned(block, alignment));
    REQUIRE(flags != SPACES_FLAG_ZERO_INIT || holds_only(block, size, 0));
    admit(block, size);
  }

  void resize(std::uint32_t which, std::size_t size) {
    if (live_.empty()) return;
    const auto old = pick(which);
    char* const block = resized(old->first, size);
    if (block == nullptr) return expect_refusal();
    REQUIRE(holds_only(block, std::min(size, old->second.first), old->second.second));
    live_.erase(old);
    admit(block, size);
  }

  void release(std::uint32_t which) {
    if (live_.empty()) return;
    const auto old = pick(which);
    REQUIRE(holds_only(old->first, old->second.first, old->second.second));
    REQUIRE(spaces_chunk_free(old->first) != 0);
    freed_.push_back(old->first);
    live_.erase(old);
  }

  void free_wildly(std::uint32_t which) {
    if (freed_.empty()) return;
    char* const stale = freed_[which % freed_.size()];
    if (!live_.contains(stale)) REQUIRE(spaces_chunk_free(stale) == 0);
  }

  void set_ceiling(std::size_t ceiling) {
    REQUIRE(spaces_chunk_set_ceiling(chunk_, ceiling) == ceiling_);
    ceiling_ = ceiling;
  }

  void shrink() {
    const std::size_t before = spaces_chunk_size(chunk_);
    const std::size_t given_back = spaces_chunk_shrink(chunk_);
    REQUIRE(spaces_chunk_size(chunk_) == before - given_back);
  }

  std::size_t size_;
  TestChunk chunk_;
  std::map<char*, Contents> live_;
  std::vector<char*> freed_;
  std::size_t ceiling_ = 0;
  char last_byte_ = 0;
};

TEST(Model, RandomCallsAgreeWithAReference) {
  setenv("RC_PARAMS", "seed=1 max_success=150 max_size=200", 0);
  EXPECT_TRUE(rc::check([] {
    ModelledChunk chunk(*rc::gen::element(kMiB, 3 * kMiB, 16 * kMiB));
    const auto any_step = rc::gen::resize(rc::kNominalSize, rc::gen::arbitrary<Step>());
    const std::vector<Step> steps = *rc::gen::container<std::vector<Step>>(any_step);
    for (std::size_t i = 0; i < steps.size(); ++i) {
      chunk.apply(steps[i]);
      if (i % 64 == 63) chunk.compare();
    }
    chunk.compare();
  }));
}

}  // namespace
}  // namespace spaces::test
