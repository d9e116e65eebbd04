#include "cli/command/new_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <cstdio>
#include <cstdlib>

#include "cli/output/formatting.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {
namespace {

// Opens the temporary file. It checks the final path first, so that a refusal comes before the long work.
int open_temporary(const std::string& path, NewFile::IfExists if_exists, std::string& temporary_path) {
  if (struct stat status{}; lstat(path.c_str(), &status) == 0) {
    if (!S_ISREG(status.st_mode)) {
      throw inspect::Error(SPACES_ERR_EXISTS, inspect::quote(path) + " exists, and is not a regular file");
    }
    if (if_exists == NewFile::IfExists::kFail) {
      throw inspect::Error(SPACES_ERR_EXISTS, inspect::quote(path) + " exists; --force replaces it");
    }
  }
  return mkostemp(temporary_path.data(), O_CLOEXEC);
}

}  // namespace

NewFile::NewFile(std::string path, std::size_t size, IfExists if_exists)
    : path_(std::move(path)),
      if_exists_(if_exists),
      temporary_path_(path_ + ".partial-XXXXXX"),
      file_(open_temporary(path_, if_exists, temporary_path_)) {
  if (file_.number() < 0) fail();
  if (ftruncate(file_.number(), static_cast<off_t>(size)) == 0) return;
  const int error = errno;
  unlink(temporary_path_.c_str());
  inspect::fail_with_errno(fmt::format("cannot make {} a sparse file of {}", inspect::quote(path_), format_size(size)),
                           error);
}

NewFile::~NewFile() {
  if (!temporary_path_.empty()) unlink(temporary_path_.c_str());
}

void NewFile::write(std::size_t offset, std::span<const std::byte> bytes) const {
  while (!bytes.empty()) {
    const ssize_t written = pwrite(file_.number(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (written < 0) fail();
    offset += static_cast<std::size_t>(written);
    bytes = bytes.subspan(static_cast<std::size_t>(written));
  }
}

void NewFile::publish() {
  if (fsync(file_.number()) != 0) fail();
  const unsigned flags = if_exists_ == IfExists::kFail ? RENAME_NOREPLACE : 0;
  // Some file systems, such as NFS, do not support RENAME_NOREPLACE.
  if (renameat2(AT_FDCWD, temporary_path_.c_str(), AT_FDCWD, path_.c_str(), flags) != 0 &&
      (errno != EINVAL || std::rename(temporary_path_.c_str(), path_.c_str()) != 0)) {
    fail();
  }
  temporary_path_.clear();
}

std::size_t NewFile::bytes_on_disk() const {
  struct stat status {};
  if (fstat(file_.number(), &status) != 0) fail();
  return static_cast<std::size_t>(status.st_blocks) * S_BLKSIZE;
}

void NewFile::fail() const {
  const int error = errno;
  inspect::fail_with_errno("cannot write " + inspect::quote(path_), error);
}

}  // namespace spaces::cli
