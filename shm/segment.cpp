#include "shm/segment.hpp"

#include <sys/mman.h>
#include <sys/shm.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "shm/no_populate.hpp"
#include "shm/process.hpp"
#include "shm/semaphores.hpp"
#include "shm/small_file.hpp"

namespace spaces::shm {
namespace {

// A segment has this mode until its chunk is whole. No other program has a reason to give execute permission to others
// alone, so its segments are never taken for ours.
constexpr mode_t kUnfinishedMode = 0601;
constexpr mode_t kPermissionBits = 0777;
constexpr std::size_t kHugePage = std::size_t{2} << 20U;

int raw(SegmentId id) { return static_cast<int>(id); }

bool attach_failed(const void* result) { return reinterpret_cast<std::intptr_t>(result) == -1; }

SegmentStatus to_status(SegmentId id, const shmid_ds& kernel) {
  return {
      .id = id,
      .key = Key{kernel.shm_perm.__key},
      .size = kernel.shm_segsz,
      .ownership = {kernel.shm_perm.uid, kernel.shm_perm.gid, kernel.shm_perm.mode & kPermissionBits},
      .creator_user = kernel.shm_perm.cuid,
      .creator = kernel.shm_cpid,
      .last_to_attach = kernel.shm_lpid,
      .mappings = kernel.shm_nattch,
      .changed = WallTime{kernel.shm_ctime},
      .removed = (kernel.shm_perm.mode & SHM_DEST) != 0,
      .locked = (kernel.shm_perm.mode & SHM_LOCKED) != 0,
  };
}

std::uint64_t column_of(std::string_view line, int column) {
  for (;; --column) {
    line.remove_prefix(std::min(line.find_first_not_of(' '), line.size()));
    if (column == 0) return leading_number(line);
    line.remove_prefix(std::min(line.find(' '), line.size()));
  }
}

}  // namespace

Key key_for_name(std::string_view name) {
  std::uint32_t hash = 2166136261U;  // FNV-1a
  for (const char byte : name) hash = (hash ^ static_cast<std::uint8_t>(byte)) * 16777619U;
  hash &= 0x7fffffffU;
  return Key{hash == 0 ? 1 : static_cast<std::int32_t>(hash)};
}

bool SegmentStatus::unfinished() const { return ownership.mode == kUnfinishedMode; }

std::optional<SegmentId> create_segment(Key key, std::size_t size, PageKind pages) {
  // Huge pages are reserved now: without that, a later touch of a missing one is a SIGBUS.
  const int backing = pages == PageKind::kHuge ? SHM_HUGETLB : SHM_NORESERVE;
  const int id = shmget(static_cast<key_t>(key), size, IPC_CREAT | IPC_EXCL | backing | int{kUnfinishedMode});
  if (id < 0) return std::nullopt;
  return SegmentId{id};
}

bool finish_segment(SegmentId id, const Ownership& ownership) {
  shmid_ds kernel{};
  kernel.shm_perm.uid = ownership.user;
  kernel.shm_perm.gid = ownership.group;
  kernel.shm_perm.mode = ownership.mode;
  return shmctl(raw(id), IPC_SET, &kernel) == 0;
}

std::optional<SegmentId> find_segment(Key key) {
  const int id = shmget(static_cast<key_t>(key), 0, 0);
  if (id < 0) return std::nullopt;
  return SegmentId{id};
}

// The semaphores go first. A kill in between leaves a segment, which makes them anew, and not a set that nothing names.
bool remove_segment(SegmentId id) {
  remove_semaphores_of(id);
  return shmctl(raw(id), IPC_RMID, nullptr) == 0;
}

bool lock_segment(SegmentId id, bool locked) { return shmctl(raw(id), locked ? SHM_LOCK : SHM_UNLOCK, nullptr) == 0; }

std::optional<SegmentStatus> segment_status(SegmentId id) {
  shmid_ds kernel{};
  if (shmctl(raw(id), IPC_STAT, &kernel) == 0) return to_status(id, kernel);
  if (errno != EACCES) return std::nullopt;
  SegmentScan scan;
  while (const std::optional<SegmentStatus> status = scan.next()) {
    if (status->id == id) return status;
  }
  errno = EINVAL;
  return std::nullopt;
}

std::optional<std::size_t> resident_bytes(SegmentId id) {
  constexpr int kIdColumn = 1;
  constexpr int kSizeColumn = 3;
  constexpr int kResidentColumn = 14;
  constexpr int kSwapColumn = 15;

  std::optional<std::size_t> found;
  for_each_line("/proc/sysvipc/shm", [&](std::string_view line) {
    const bool is_heading = line.find("shmid") != std::string_view::npos;
    if (!is_heading && column_of(line, kIdColumn) == static_cast<std::uint64_t>(raw(id))) {
      found = column_of(line, kResidentColumn) + column_of(line, kSwapColumn);
      // Some kernels scale a count of huge pages by their size twice.
      if (*found > 2 * column_of(line, kSizeColumn) + kSystemPage && *found % kHugePage == 0)
        *found /= kHugePage / kSystemPage;
    }
  });
  return found;
}

// A segment's id is the inode number in its line.
bool is_known_not_to_map(pid_t pid, SegmentId id) {
  constexpr int kInodeColumn = 4;
  if (liveness({pid, 0}) != Liveness::kAlive) return false;
  std::array<char, 32> path{"/proc/"};
  std::memcpy(std::to_chars(path.data() + std::strlen(path.data()), path.end(), pid).ptr, "/maps", sizeof "/maps");
  bool is_readable = false;
  bool is_mapped = false;
  for_each_line(path.data(), [&](std::string_view line) {
    is_readable = true;
    is_mapped |= line.find("/SYSV") != std::string_view::npos &&
                 column_of(line, kInodeColumn) == static_cast<std::uint64_t>(raw(id));
  });
  return is_readable && !is_mapped;
}

SegmentScan::SegmentScan() {
  shm_info usage{};
  last_index_ = shmctl(0, SHM_INFO, reinterpret_cast<shmid_ds*>(&usage));
}

std::optional<SegmentStatus> SegmentScan::next() {
  while (index_ <= last_index_) {
    shmid_ds kernel{};
    const int id = shmctl(index_++, SHM_STAT_ANY, &kernel);
    if (id >= 0) return to_status(SegmentId{id}, kernel);
  }
  return std::nullopt;
}

bool attach_segment(SegmentId id, std::span<std::byte> reserved, Access access) {
  const NoPopulate sparse;
  const int flags = SHM_REMAP | (access == Access::kReadOnly ? SHM_RDONLY : 0);
  if (attach_failed(shmat(raw(id), reserved.data(), flags))) return false;
  sparse.keep_sparse(reserved);
  return true;
}

std::span<std::byte> attach_segment_read_only(SegmentId id) {
  shmid_ds kernel{};
  if (shmctl(raw(id), IPC_STAT, &kernel) != 0) return {};
  const NoPopulate sparse;
  auto* const start = static_cast<std::byte*>(shmat(raw(id), nullptr, SHM_RDONLY));
  if (attach_failed(start)) return {};
  sparse.keep_sparse({start, kernel.shm_segsz});
  return {start, kernel.shm_segsz};
}

bool peek_segment(SegmentId id, std::span<std::byte> into) {
  const NoPopulate sparse;
  const void* const start = shmat(raw(id), nullptr, SHM_RDONLY);
  if (attach_failed(start)) return false;
  std::memcpy(into.data(), start, into.size());
  shmdt(start);
  return true;
}

SegmentLimits segment_limits() {
  shminfo limits{};
  shm_info usage{};
  shmctl(0, IPC_INFO, reinterpret_cast<shmid_ds*>(&limits));
  shmctl(0, SHM_INFO, reinterpret_cast<shmid_ds*>(&usage));
  return {limits.shmmax, limits.shmall, limits.shmmni, usage.shm_tot, static_cast<std::uint64_t>(usage.used_ids)};
}

}  // namespace spaces::shm
