// SPACES_CHUNK_READ_ONLY, on a shared chunk and on a file chunk.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cstring>
#include <fstream>
#include <string>

#include "spaces.hpp"
#include "support/isolation.hpp"
#include "support/outcome.hpp"
#include "support/staging.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

// The parameter is the flag that picks the kind of chunk. This process starts with the chunk closed.
class Reader : public testing::TestWithParam<unsigned> {
 protected:
  static constexpr std::size_t kSize = 16 * kMiB;
  static constexpr uid_t kNobody = 65534;

  ~Reader() override {
    const int was_muted = spaces_mute_default_handler(1);
    is_file() ? unlink(name_.c_str()) : spaces_chunk_remove(name_.c_str());
    spaces_mute_default_handler(was_muted);
  }

  static bool is_file() { return GetParam() != 0; }

  [[nodiscard]] SpacesChunk open(unsigned flags, std::size_t size = 0, unsigned wait_ms = 0) const {
    const SpacesOpenOptions options{sizeof options, size, 0, GetParam() | flags, mode_, wait_ms};
    return spaces_chunk_open(name_.c_str(), &options);
  }

  // Makes the chunk, with a root that points to a block that points to some text.
  [[nodiscard]] SpacesChunk create() const {
    SpacesChunk chunk = open(SPACES_CHUNK_PERSIST, kSize);
    auto** const outer = static_cast<char**>(spaces_chunk_alloc(chunk, sizeof(char*), 0));
    *outer = std::strcpy(static_cast<char*>(spaces_chunk_alloc(chunk, 100, 0)), "hello");
    EXPECT_TRUE(spaces_chunk_set_root(chunk, "greeting", nullptr, static_cast<void*>(outer)));
    return chunk;
  }

  static char* greeting(SpacesChunk chunk) {
    auto** const outer = static_cast<char**>(spaces_chunk_get_root(chunk, "greeting"));
    return outer != nullptr ? *outer : nullptr;
  }

  static bool was_refused() { return failed_with(SPACES_ERR_PERMISSION, "is open read-only"); }

  static void expect_handle_to_refuse(SpacesChunk chunk) {
    EXPECT_TRUE(spaces_chunk_alloc(chunk, 16, 0) == nullptr && was_refused());
    EXPECT_TRUE(spaces_chunk_alloc_fixed(chunk) == nullptr && was_refused());
    EXPECT_TRUE(spaces_chunk_alloc_aligned(chunk, 16, 64, 0) == nullptr && was_refused());
    EXPECT_TRUE(spaces_chunk_set_root(chunk, "other", nullptr, greeting(chunk)) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_lock(chunk) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_lock_for(chunk, 1) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_abandon_lock(chunk) == SPACES_UNLOCK_FAILED && was_refused());
    EXPECT_TRUE(spaces_chunk_reap(chunk) == SPACES_ERROR_RET && was_refused());
    EXPECT_TRUE(spaces_chunk_shrink(chunk) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_reset(chunk) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_set_ceiling(chunk, 0) == SPACES_ERROR_RET && was_refused());
    EXPECT_TRUE(spaces_chunk_set_quota(chunk, kMiB) == SPACES_ERROR_RET && was_refused());
    EXPECT_TRUE(spaces_chunk_set_block_size(chunk, 8) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_preallocate(chunk, kMiB, SPACES_BLOCK_FIXED) == SPACES_ERROR_RET && was_refused());
    EXPECT_TRUE(spaces_arena_create_in(chunk) == nullptr && was_refused());
  }

  static void expect_pointer_calls_to_refuse(void* block) {
    EXPECT_TRUE(spaces_chunk_free(block) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_free_fixed(block) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_realloc(block, 90, SPACES_FLAG_ZERO_INIT) == nullptr && was_refused());
    EXPECT_TRUE(spaces_chunk_realloc(block, 0, 0) == nullptr && was_refused());
    EXPECT_TRUE(spaces_chunk_claim(block) == 0 && was_refused());
    EXPECT_TRUE(spaces_chunk_publish(block) == 0 && was_refused());
    EXPECT_TRUE(spaces_realloc(block, 5000) == nullptr && was_refused());
    spaces_free(block);
    EXPECT_TRUE(was_refused());
  }

  // Returns the permissions of the mapping that starts at `base`, as /proc shows them, or nothing if there is none.
  static std::string protection_at(const void* base) {
    std::ifstream maps("/proc/self/maps");
    for (std::string line; std::getline(maps, line);) {
      if (std::stoull(line, nullptr, 16) == reinterpret_cast<std::uintptr_t>(base)) {
        return line.substr(line.find(' ') + 1, 4);
      }
    }
    return {};
  }

  std::string name_ = (is_file() ? testing::TempDir() : "") + unique_name();
  unsigned mode_ = 0644;
};

INSTANTIATE_TEST_SUITE_P(, Reader, testing::Values(0U, SPACES_CHUNK_FILE_MAPPING),
                         [](const auto& kind) { return kind.param != 0 ? "File" : "Shared"; });

TEST_P(Reader, FollowsPointersAndAnswersEveryCallThatOnlyLooks) {
  spaces_chunk_destroy(create());
  SpacesChunk chunk = open(SPACES_CHUNK_READ_ONLY);
  char* const text = greeting(chunk);
  ASSERT_STREQ(text, "hello");
  void* const base = spaces_chunk_base(chunk);
  EXPECT_EQ(protection_at(base), "r--s");
  EXPECT_EQ(spaces_chunk_at(chunk, spaces_chunk_offset(chunk, text)), text);
  EXPECT_TRUE(spaces_chunk_of(text) == chunk && spaces_chunk_of(base) == chunk);
  EXPECT_EQ(spaces_chunk_ptr_size(text), 112);
  EXPECT_EQ(spaces_chunk_ptr_check(chunk, text), SPACES_PTR_OK);
  EXPECT_TRUE(is_whole(chunk, 2));
  std::size_t live = 0;
  for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK;) live += entry.isInUse ? 1 : 0;
  EXPECT_EQ(live, 2);
  SpacesChunkStats stats{sizeof stats};
  EXPECT_TRUE(spaces_chunk_stats(chunk, &stats) && stats.clients == 0 && stats.footprint == spaces_chunk_size(chunk));
  SpacesChunkInfo info{};
  EXPECT_TRUE(spaces_chunk_info(nullptr, text, &info) && (info.flags & SPACES_CHUNK_READ_ONLY) != 0);

  EXPECT_EQ(open(SPACES_CHUNK_READ_ONLY), chunk);
  EXPECT_EQ(spaces_chunk_attach_shared(chunk, nullptr), chunk);
  EXPECT_TRUE(spaces_chunk_destroy(chunk) && spaces_chunk_destroy(chunk) && spaces_chunk_destroy(chunk));
  EXPECT_EQ(protection_at(base), "");
  EXPECT_EQ(spaces_chunk_of(text), nullptr);
}

TEST_P(Reader, RefusesEveryCallThatWouldWriteInItsForkedChildToo) {
  spaces_chunk_destroy(create());
  SpacesChunk chunk = open(SPACES_CHUNK_READ_ONLY);
  const auto expect_refusals = [&] {
    expect_handle_to_refuse(chunk);
    expect_pointer_calls_to_refuse(greeting(chunk));
    EXPECT_TRUE(is_whole(chunk, 2));
    EXPECT_TRUE(spaces_chunk_destroy(chunk));
  };
  EXPECT_TRUE(Child(expect_refusals).succeeded());
  expect_refusals();
}

TEST_P(Reader, NeedsOnlyReadPermissionAsRoot) {
  spaces_chunk_destroy(create());
  EXPECT_TRUE(Child([&] {
                ASSERT_TRUE(setgid(kNobody) == 0 && setuid(kNobody) == 0);
                EXPECT_TRUE(open(0) == nullptr && failed_with(SPACES_ERR_PERMISSION, "ermission denied"));
                EXPECT_STREQ(greeting(open(SPACES_CHUNK_READ_ONLY)), "hello");
              }).succeeded());
}

TEST_P(Reader, IsRefusedWithoutReadPermissionAsRoot) {
  mode_ = 0600;
  spaces_chunk_destroy(create());
  EXPECT_TRUE(Child([&] {
                ASSERT_TRUE(setgid(kNobody) == 0 && setuid(kNobody) == 0);
                EXPECT_EQ(open(SPACES_CHUNK_READ_ONLY), nullptr);
                EXPECT_TRUE(failed_with(SPACES_ERR_PERMISSION, "ermission denied"));
              }).succeeded());
}

TEST_P(Reader, ChangesNoByteAndWaitsForNoLockFromAnotherPidNamespace) {
  const Child holder = sleeper([&] { spaces_chunk_lock(create()); });
  SpacesChunk witness = open(SPACES_CHUNK_READ_ONLY | SPACES_CHUNK_RELOCATABLE);
  const std::string_view bytes(static_cast<const char*>(spaces_chunk_base(witness)), kSize);
  const std::string before(bytes);
  EXPECT_TRUE(in_pid_namespace([&] {
    spaces_chunk_destroy(witness);
    SpacesChunk chunk = open(SPACES_CHUNK_READ_ONLY);
    EXPECT_STREQ(greeting(chunk), "hello");
    EXPECT_TRUE(is_whole(chunk, 2) && spaces_chunk_destroy(chunk));
  }));
  EXPECT_TRUE(bytes == before);
  spaces_chunk_destroy(witness);
}

TEST_P(Reader, WaitsForTheCreator) {
  EXPECT_TRUE(open(SPACES_CHUNK_READ_ONLY, 0, 20) == nullptr && failed_with(SPACES_ERR_NOT_FOUND, name_));
  Child reader([&] {
    SpacesChunk chunk = open(SPACES_CHUNK_READ_ONLY, 0, 60'000);
    ASSERT_NE(chunk, nullptr);
    EXPECT_TRUE(eventually([&] { return greeting(chunk) != nullptr; }));
  });
  usleep(30'000);
  spaces_chunk_destroy(create());
  EXPECT_TRUE(reader.succeeded());
}

TEST_P(Reader, NeverCreatesAChunk) {
  const auto is_bad = [] { return failed_with(SPACES_ERR_BAD_ARGUMENT, "never creates"); };
  EXPECT_TRUE(open(SPACES_CHUNK_READ_ONLY, kSize) == nullptr && is_bad());
  EXPECT_TRUE(open(SPACES_CHUNK_READ_ONLY | SPACES_CHUNK_GROWABLE) == nullptr && is_bad());
  EXPECT_TRUE(open(SPACES_CHUNK_READ_ONLY | SPACES_CHUNK_CREATE_ONLY) == nullptr && is_bad());
  EXPECT_TRUE(open(SPACES_CHUNK_READ_ONLY | SPACES_CHUNK_DEBUG) == nullptr &&
              failed_with(SPACES_ERR_BAD_ARGUMENT, "do not apply"));
}

TEST_P(Reader, MovesOnlyIfItIsRelocatable) {
  SpacesChunk writer = create();
  void* const base = spaces_chunk_base(writer);
  const std::size_t offset = spaces_chunk_offset(writer, greeting(writer));
  spaces_chunk_destroy(writer);
  ASSERT_EQ(mmap(base, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), base);
  EXPECT_TRUE(open(SPACES_CHUNK_READ_ONLY) == nullptr && failed_with(SPACES_ERR_ADDRESS_TAKEN, "RELOCATABLE"));
  SpacesChunk moved = open(SPACES_CHUNK_READ_ONLY | SPACES_CHUNK_RELOCATABLE);
  EXPECT_STREQ(static_cast<char*>(spaces_chunk_at(moved, offset)), "hello");
  spaces_chunk_destroy(moved);
  munmap(base, 4096);
}

TEST_P(Reader, AndAWriterInOneProcessMayOpenAndCloseInAnyOrder) {
  spaces_chunk_destroy(create());
  for (const unsigned order : {0U, 1U, 2U, 3U}) {
    SpacesChunk reader = (order & 1U) != 0 ? open(SPACES_CHUNK_READ_ONLY) : nullptr;
    SpacesChunk writer = open(0);
    if (reader == nullptr) reader = open(SPACES_CHUNK_READ_ONLY);
    ASSERT_TRUE(reader != nullptr && writer != nullptr && reader != writer) << spaces_last_error_message();
    void* const base = spaces_chunk_base(writer);
    char* const text = greeting(writer);
    EXPECT_EQ(greeting(reader), text);
    expect_handle_to_refuse(reader);
    EXPECT_TRUE(spaces_chunk_free(spaces_chunk_alloc(writer, kMiB, 0)));
    EXPECT_EQ(spaces_chunk_flags(writer) & SPACES_CHUNK_READ_ONLY, 0);

    const bool reader_stays = (order & 2U) != 0;
    SpacesChunk last = reader_stays ? reader : writer;
    EXPECT_TRUE(spaces_chunk_destroy(reader_stays ? writer : reader));
    EXPECT_STREQ(text, "hello");
    EXPECT_EQ(spaces_chunk_of(text), last);
    EXPECT_EQ(protection_at(base), reader_stays ? "r--s" : "rw-s");
    if (reader_stays) expect_pointer_calls_to_refuse(text);
    EXPECT_TRUE(is_whole(last, 2) && spaces_chunk_destroy(last));
    EXPECT_EQ(protection_at(base), "");
  }
}

TEST_P(Reader, InAWritersForkedChildRefusesWritesUntilTheInheritedHandleIsUsed) {
  SpacesChunk writer = create();
  EXPECT_TRUE(Child([&] {
                SpacesChunk reader = open(SPACES_CHUNK_READ_ONLY);
                expect_handle_to_refuse(reader);
                expect_pointer_calls_to_refuse(greeting(reader));
                EXPECT_EQ(spaces_chunk_of(greeting(reader)), reader);
                EXPECT_TRUE(spaces_chunk_free(spaces_chunk_alloc(writer, kMiB, 0)));
              }).succeeded());
  EXPECT_TRUE(is_whole(writer, 2));
  spaces_chunk_destroy(writer);
}

TEST_P(Reader, StaysSparseUnderMlockallAsRoot) {
  spaces_chunk_destroy(create());
  EXPECT_TRUE(Child([&] {
                ASSERT_EQ(mlockall(MCL_FUTURE), 0);
                auto* const base = static_cast<std::byte*>(spaces_chunk_base(open(SPACES_CHUNK_READ_ONLY)));
                unsigned char is_resident = 1;
                ASSERT_EQ(mincore(base + kSize - 4096, 4096, &is_resident), 0);
                EXPECT_EQ(is_resident & 1U, 0);
              }).succeeded());
}

TEST_P(Reader, WorksThroughTheCppWrapper) {
  spaces_chunk_destroy(create());
  spaces::Chunk chunk = spaces::Chunk::open(name_, {.flags = GetParam() | SPACES_CHUNK_READ_ONLY});
  EXPECT_STREQ(*chunk.find<char*>("greeting"), "hello");
  EXPECT_EQ(chunk.find<int>("missing"), nullptr);
  EXPECT_THROW(chunk.find_or_construct<int>("missing"), spaces::Error);
  EXPECT_THROW(chunk.shrink(), spaces::Error);
}

TEST(ReaderOfASharedChunk, DoesNotKeepItFromBeingRemovedAndReadsOn) {
  const std::string name = unique_name();
  spaces::Chunk writer = spaces::Chunk::create_only(name, kMiB);
  writer.construct<int>("answer", 42);
  const spaces::Chunk reader = spaces::Chunk::open(name, {.flags = SPACES_CHUNK_READ_ONLY});
  writer = {};
  EXPECT_FALSE(spaces::Chunk::remove(name));
  EXPECT_EQ(*reader.find<int>("answer"), 42);
}

TEST(ReaderOfAFile, RefusesWhatIsNotAChunk) {
  const SpacesOpenOptions options{sizeof options, 0, 0, SPACES_CHUNK_FILE_MAPPING | SPACES_CHUNK_READ_ONLY};
  const std::string path = testing::TempDir() + unique_name();
  const auto fails_with = [&](SpacesErrorCode code, std::string_view cause) {
    return spaces_chunk_open(path.c_str(), &options) == nullptr && failed_with(code, cause);
  };
  std::ofstream{path}.flush();
  EXPECT_TRUE(fails_with(SPACES_ERR_NOT_FOUND, "holds no chunk"));
  std::ofstream{path} << "some text";
  EXPECT_TRUE(fails_with(SPACES_ERR_INCOMPATIBLE, "not a Spaces chunk"));
  ASSERT_TRUE(unlink(path.c_str()) == 0 && mkfifo(path.c_str(), 0600) == 0);
  EXPECT_TRUE(fails_with(SPACES_ERR_BAD_ARGUMENT, "not a regular file"));
  unlink(path.c_str());
}

}  // namespace
}  // namespace spaces::test
