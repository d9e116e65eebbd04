#include "corrupt_chunk.hpp"

#include <array>
#include <random>

#include "region/format/geometry.hpp"

namespace spaces::test {
namespace {

// Reads zeros once the input has run out.
class InputReader {
 public:
  explicit InputReader(std::span<const std::uint8_t> input) : input_(input) {}

  [[nodiscard]] bool empty() const { return input_.empty(); }
  std::uint8_t byte() {
    if (empty()) return 0;
    const std::uint8_t first = input_.front();
    input_ = input_.subspan(1);
    return first;
  }
  std::size_t number(int bytes) { return bytes == 0 ? 0 : byte() | number(bytes - 1) << 8U; }

 private:
  std::span<const std::uint8_t> input_;
};

// Most of the metadata is zeros that nothing reads, so most edits go to the header, or near bytes in use.
std::size_t choose_offset(InputReader& input, const StoredChunk& whole, const region::Geometry& geometry) {
  switch (input.byte() % 5) {
    case 0:
      return input.number(2) % sizeof(region::Header);
    case 1:
      return input.number(2) % geometry.clients.offset;
    case 2:
      return input.number(3) % geometry.pages.extent.offset;
    default:
      const std::size_t near = whole.pieces[input.number(2) % whole.pieces.size()].offset;
      return near + input.byte() % (2 * StoredChunk::kLineBytes);
  }
}

std::vector<std::uint8_t> choose_bytes(InputReader& input, const StoredChunk& whole) {
  const std::uint8_t choice = input.byte();
  const std::size_t length = std::size_t{1} << choice / 8 % 16;
  std::vector<std::uint8_t> bytes;
  if (choice % 8 == 0) {
    bytes.assign(length, input.byte());
  } else if (choice % 8 == 1) {
    std::generate_n(std::back_inserter(bytes), length, std::minstd_rand(input.byte()));
  } else if (choice % 8 == 2) {
    bytes = whole.pieces[input.number(2) % whole.pieces.size()].bytes;
  } else {
    std::generate_n(std::back_inserter(bytes), std::size_t{1} << choice / 8 % 4, [&] { return input.byte(); });
  }
  return bytes;
}

}  // namespace

StoredChunk corrupt_chunk(std::span<const std::uint8_t> input) {
  constexpr std::uint8_t kCutShort = 0xfc;
  static const std::array<StoredChunk, 2> stored{StoredChunk::read(STORED_CHUNKS "v1-1M.txt"),
                                                 StoredChunk::read(STORED_CHUNKS "v1-64M.txt")};
  InputReader reader(input);
  const std::uint8_t first = reader.byte();
  const StoredChunk& whole = stored[first % stored.size()];
  const region::Geometry geometry = region::Geometry::for_size(whole.size).value();
  StoredChunk corrupted = whole;
  if (first >= kCutShort) corrupted.size = 1 + (reader.number(4) % whole.size >> reader.byte() % 24);
  while (!reader.empty()) {
    const std::size_t offset = choose_offset(reader, whole, geometry);
    corrupted.pieces.push_back({offset, choose_bytes(reader, whole)});
  }
  return corrupted;
}

}  // namespace spaces::test
