#pragma once

#include <span>
#include <string>

#include "inspect/descriptor.hpp"

namespace spaces::cli {

// A file that appears under its name only once it is whole and on disk. Only its owner may read it.
class NewFile {
 public:
  enum class IfExists : std::uint8_t { kFail, kReplace };

  // The file starts as a hole of `size` bytes.
  NewFile(std::string path, std::size_t size, IfExists if_exists);
  ~NewFile();

  void write(std::size_t offset, std::span<const std::byte> bytes) const;
  void publish();
  [[nodiscard]] std::size_t bytes_on_disk() const;

 private:
  [[noreturn]] void fail() const;

  std::string path_;
  IfExists if_exists_;
  std::string temporary_path_;  // empty once it is published
  inspect::Descriptor file_;
};

}  // namespace spaces::cli
