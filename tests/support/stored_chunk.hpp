#pragma once

#include <sys/shm.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <iomanip>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "shm/segment.hpp"

namespace spaces::test {

// A chunk's bytes as text: its size, and then a line for each 32 bytes that are not all zero, as a hexadecimal offset
// and the bytes.
struct StoredChunk {
  static constexpr std::size_t kLineBytes = 32;

  struct Piece {
    std::size_t offset = 0;
    std::vector<std::uint8_t> bytes;
  };

  static StoredChunk read(const std::string& path) {
    std::ifstream file(path);
    StoredChunk chunk;
    if (!(file >> chunk.size)) throw std::runtime_error("cannot read " + path);
    std::size_t offset = 0;
    for (std::string digits; file >> std::hex >> offset >> digits;) {
      Piece& piece = chunk.pieces.emplace_back(Piece{offset, {}});
      for (std::size_t at = 0; at < digits.size(); at += 2) {
        piece.bytes.push_back(static_cast<std::uint8_t>(std::stoul(digits.substr(at, 2), nullptr, 16)));
      }
    }
    return chunk;
  }

  static void write(std::span<const std::byte> bytes, std::ostream& out) {
    out << bytes.size() << '\n' << std::hex << std::setfill('0');
    for (std::size_t offset = 0; offset < bytes.size(); offset += kLineBytes) {
      const std::span<const std::byte> line = bytes.subspan(offset, kLineBytes);
      if (std::ranges::count(line, std::byte{0}) == kLineBytes) continue;
      out << std::setw(7) << offset << ' ';
      for (const std::byte byte : line) out << std::setw(2) << static_cast<unsigned>(byte);
      out << '\n';
    }
  }

  // Later pieces overwrite earlier ones, and what lies past `size` is dropped.
  void copy_to(std::uint8_t* zeroed) const {
    for (const Piece& piece : pieces) {
      if (piece.offset >= size) continue;
      std::copy_n(piece.bytes.begin(), std::min(piece.bytes.size(), size - piece.offset), zeroed + piece.offset);
    }
  }

  // The file is sparse.
  void copy_to_file(const std::string& path) const {
    std::ofstream file(path, std::ios::binary);
    for (const Piece& piece : pieces) {
      file.seekp(static_cast<std::streamoff>(piece.offset));
      file.write(reinterpret_cast<const char*>(piece.bytes.data()), static_cast<std::streamsize>(piece.bytes.size()));
    }
    file.close();
    std::filesystem::resize_file(path, size);
  }

  std::size_t size = 0;
  std::vector<Piece> pieces;
};

// A segment that holds a stored chunk, with nobody attached.
class RestoredSegment {
 public:
  RestoredSegment(const StoredChunk& chunk, int key) : id_(shmget(key, chunk.size, IPC_CREAT | IPC_EXCL | 0600)) {
    if (id_ < 0) throw std::runtime_error("cannot make a segment");
    void* const bytes = shmat(id_, nullptr, 0);
    chunk.copy_to(static_cast<std::uint8_t*>(bytes));
    shmdt(bytes);
  }
  RestoredSegment(const RestoredSegment&) = delete;
  RestoredSegment& operator=(const RestoredSegment&) = delete;
  ~RestoredSegment() { shm::remove_segment(id()); }

  [[nodiscard]] shm::SegmentId id() const { return shm::SegmentId{id_}; }

 private:
  int id_;
};

}  // namespace spaces::test
