#include <random>

#include "region/blocks/block_ref.hpp"
#include "region/chunk_checks.hpp"

namespace spaces::test {
namespace {

using region::PageDescriptor;
using region::StateWord;

class Checking : public testing::Test {
 protected:
  // Overwrites a field, expects the check to name `phrase` and the offset of `blamed`, and puts the field back.
  template <typename T, typename Blamed>
  void expect_named(shm::Cell<T>& field, std::type_identity_t<T> value, const char* phrase, const Blamed& blamed) {
    SCOPED_TRACE(phrase);
    const std::size_t offset = tables.offset_of(reinterpret_cast<const std::byte*>(&blamed));
    const T before = field.exchange(value);
    EXPECT_FALSE(spaces_chunk_check(chunk));
    EXPECT_TRUE(failed_with(SPACES_ERR_CORRUPT, {chunk.name(), "at offset " + std::to_string(offset) + ":", phrase}));
    field.store(before);
    EXPECT_TRUE(is_sound(chunk));
  }
  template <typename T>
  void expect_named(shm::Cell<T>& field, std::type_identity_t<T> value, const char* phrase) {
    expect_named(field, value, phrase, field);
  }

  region::BlockRef allocate(std::size_t size) {
    return region::block_containing(tables, static_cast<std::byte*>(spaces_chunk_alloc(chunk, size, 0))).value();
  }

  TestChunk chunk{4 * kMiB};
  const region::Tables& tables = chunk.tables();
  region::Header& header = tables.header();
};

TEST_F(Checking, NamesAStateWordThatCannotBe) {
  const region::BlockRef block = allocate(1024);
  const char* const impossible = "impossible state word";
  expect_named(block.state(), StateWord{}, impossible);
  expect_named(block.state(), StateWord::free(base::SizeClass::kSmallest), impossible);
  expect_named(block.state(), StateWord::live(region::ClientId{9}, false), impossible);
  expect_named(block.state(), StateWord::live(region::ClientId::kNobody, true), impossible);
  expect_named(*block.slab.words.end(), StateWord::free(block.slab.size_class), "a state word for no block");
}

TEST_F(Checking, NamesAPageThatContradictsItsSlab) {
  const region::Slab slab = allocate(10 * kKiB).slab;
  region::PageEntry& first = tables.entry(slab.run.first);
  PageDescriptor too_long = first.descriptor.load();
  too_long.pages = tables.geometry().page_count;
  expect_named(first.descriptor, too_long, "makes no slab");
  expect_named(first.lookup.row, 0, "would mislead a free", first.lookup);
  expect_named(tables.entry(allocate(200 * kKiB).slab.run.first).descriptor, {}, "in no slab");
  expect_named(first.tag, {}, "contradicts itself", first);
  expect_named(tables.entry(slab.run.first.next()).descriptor, {}, "does not belong to its slab");
}

TEST_F(Checking, NamesAWrongCounterClientOrRoot) {
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "index", nullptr, allocate(64).start()));
  expect_named(header.slab_pages, {500}, "pages in slabs");
  expect_named(header.resident_pages, {500}, "resident pages");
  expect_named(header.resident_granules, 500, "resident metadata");
  expect_named(header.lowest_free_page, {500}, "overlooks free pages");
  expect_named(header.clients_used, 1'000'000, "clients");
  expect_named(header.work.kind, region::Work::Kind::kSlab, "nobody is doing");
  expect_named(tables.clients()[0].state, region::ClientState{9}, "client slot 1");
  expect_named(tables.roots()[0].target, region::Offset{8}, "\"index\" points outside");
}

TEST_F(Checking, NamesAClientSlotThatCountsAsGivenBack) {
  const region::Geometry& geometry = tables.geometry();
  const std::size_t always = (geometry.always_resident - geometry.clients.offset) / sizeof(region::ClientSlot);
  expect_named(header.clients_used, always + 1, "counts as given back", tables.clients().data()[always]);
}

TEST_F(Checking, NamesAMutexThatWasOverwritten) {
  for (shm::RobustMutex* mutex : {&header.mutex, &header.lock_mutex}) {
    auto& kind = reinterpret_cast<shm::Cell<int>&>(reinterpret_cast<pthread_mutex_t*>(mutex)->__data.__kind);
    expect_named(kind, 0, "was overwritten", *mutex);
  }
}

TEST_F(Checking, RaisesNoFalseAlarmOnABusyChunk) {
  const Shared<std::atomic<long>> calls;
  const auto churn = [&] {
    std::minstd_rand random(getpid());
    std::array<void*, 16> blocks{};
    for (;; ++*calls) {
      void*& block = blocks[random() % blocks.size()];
      spaces_chunk_free(block);
      block = spaces_chunk_alloc(chunk, std::size_t{16} << random() % 15, SPACES_FLAG_LEASED);
      if (random() % 64 == 0) spaces_chunk_shrink(chunk);
    }
  };
  const Child one(churn);
  const Child two(churn);
  while (*calls < 50'000) ASSERT_TRUE(is_sound(chunk));
}

TEST_F(Checking, FindsNoHarmFromOverrunsAndWritesAfterFree) {
  std::mt19937_64 random(1);
  std::vector<void*> blocks;
  const std::span<std::byte> pages = tables.bytes(tables.geometry().pages.extent);
  for (int round = 0; round < 4; ++round) {
    while (void* const block = spaces_chunk_alloc(chunk, std::size_t{16} << random() % 14, 0)) blocks.push_back(block);
    // Every byte of every block, live or free, and all that lies between them.
    std::memset(pages.data(), static_cast<int>(random()), pages.size());
    ASSERT_TRUE(is_sound(chunk));
    ASSERT_EQ(spaces_chunk_count(chunk), blocks.size());
    std::erase_if(blocks, [&](void* block) { return random() % 2 == 0 && spaces_chunk_free(block) != 0; });
  }
  for (void* const block : blocks) ASSERT_TRUE(spaces_chunk_free(block));
  EXPECT_NE(spaces_chunk_alloc(chunk, pages.size(), 0), nullptr);
}

}  // namespace
}  // namespace spaces::test
