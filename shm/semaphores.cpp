#include "shm/semaphores.hpp"

#include <sys/sem.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

namespace spaces::shm {
namespace {

// A semaphore holds 15 bits. The signature is two constants, the segment's id in three parts, and the nonce.
constexpr unsigned kSemaphoreBits = 15;
constexpr unsigned kSemaphoreMask = (1U << kSemaphoreBits) - 1;
constexpr std::array<unsigned, 2> kSignatureMagic{0x5350, 0x4143};
using SignatureValues = std::array<unsigned, 6>;
constexpr std::size_t kSignatureLength = std::tuple_size_v<SignatureValues>;

int raw(SemaphoreSet set) { return static_cast<int>(set); }
unsigned short position_of(SemaphoreIndex index) {
  return static_cast<unsigned short>(static_cast<std::size_t>(index) + kSignatureLength);
}

// A segment's id is never negative, so this key is never IPC_PRIVATE.
key_t key_for(SegmentId segment) { return static_cast<key_t>(static_cast<std::uint32_t>(segment) ^ 0xd3504143U); }

// Writes the whole signature in one step, unless the set has one already.
void sign(SemaphoreSet set, SemaphoreSignature signature) {
  const auto id = static_cast<std::uint32_t>(signature.segment);
  const SignatureValues values{kSignatureMagic[0],   kSignatureMagic[1],       id,
                               id >> kSemaphoreBits, id >> 2 * kSemaphoreBits, signature.nonce};
  std::array<sembuf, kSignatureLength + 1> steps{{{0, 0, IPC_NOWAIT}}};
  for (unsigned short index = 0; index < kSignatureLength; ++index) {
    steps[index + 1U] = {index, static_cast<short>(values[index] & kSemaphoreMask), IPC_NOWAIT};
  }
  semop(raw(set), steps.data(), steps.size());
}

bool was_made_by_this_user(SemaphoreSet set, std::optional<std::size_t> count) {
  semid_ds kernel{};
  return semctl(raw(set), 0, IPC_STAT, &kernel) == 0 && kernel.sem_perm.cuid == geteuid() &&
         (!count || kernel.sem_nsems == *count + kSignatureLength);
}

bool change_by(SemaphoreSet set, SemaphoreIndex index, short amount) {
  sembuf step{position_of(index), amount, SEM_UNDO | IPC_NOWAIT};
  return semop(raw(set), &step, 1) == 0;
}

}  // namespace

// The key follows from the segment's id, so that a set whose creator was killed is found again and does not leak. The
// key can be guessed, so a set that another user made under it is not trusted.
std::optional<SemaphoreSet> create_semaphores(SemaphoreSignature signature, std::size_t count,
                                              const Ownership& ownership) {
  const auto length = static_cast<int>(count + kSignatureLength);
  for (const key_t key : {key_for(signature.segment), key_t{IPC_PRIVATE}}) {
    SemaphoreSet set{semget(key, length, IPC_CREAT | IPC_EXCL | static_cast<int>(ownership.mode))};
    const bool is_new = raw(set) >= 0;
    if (!is_new && errno != EEXIST) break;
    if (!is_new) set = SemaphoreSet{semget(key, 0, 0)};
    if (!is_new && !was_made_by_this_user(set, count)) continue;

    sign(set, signature);
    if (read_signature(set) == signature && change_ownership(set, ownership)) return set;
    if (is_new) remove_semaphores(set);
  }
  return std::nullopt;
}

bool change_ownership(SemaphoreSet set, const Ownership& ownership) {
  semid_ds kernel{};
  kernel.sem_perm.uid = ownership.user;
  kernel.sem_perm.gid = ownership.group;
  kernel.sem_perm.mode = ownership.mode;
  return semctl(raw(set), 0, IPC_SET, &kernel) == 0;
}

bool remove_semaphores(SemaphoreSet set) { return semctl(raw(set), 0, IPC_RMID) == 0; }

void remove_semaphores_of(SegmentId segment) {
  const SemaphoreSet set{semget(key_for(segment), 0, 0)};
  if (raw(set) < 0) return;
  const std::optional<SemaphoreSignature> signature = read_signature(set);
  // A set that nobody has ever changed was left by a creator that was killed before it could sign.
  const bool is_unsigned = !signature && semctl(raw(set), 0, GETVAL) == 0 && semctl(raw(set), 0, GETPID) == 0;
  if (signature ? signature->segment == segment : is_unsigned && was_made_by_this_user(set, std::nullopt)) {
    remove_semaphores(set);
  }
}

std::optional<SemaphoreSignature> read_signature(SemaphoreSet set) {
  SignatureValues values{};
  for (std::size_t index = 0; index < values.size(); ++index) {
    const int value = semctl(raw(set), static_cast<int>(index), GETVAL);
    values[index] = static_cast<unsigned>(value);
    if (value < 0 || (index < kSignatureMagic.size() && values[index] != kSignatureMagic[index])) return std::nullopt;
  }
  const unsigned id = values[2] | values[3] << kSemaphoreBits | values[4] << 2 * kSemaphoreBits;
  return SemaphoreSignature{static_cast<SegmentId>(id), static_cast<std::uint16_t>(values[5])};
}

bool raise_semaphore(SemaphoreSet set, SemaphoreIndex index) { return change_by(set, index, 1); }

void lower_semaphore(SemaphoreSet set, SemaphoreIndex index) { change_by(set, index, -1); }

std::optional<unsigned> semaphore_value(SemaphoreSet set, SemaphoreIndex index) {
  const int value = semctl(raw(set), position_of(index), GETVAL);
  return value >= 0 ? std::optional(static_cast<unsigned>(value)) : std::nullopt;
}

pid_t last_to_change(SemaphoreSet set, SemaphoreIndex index) {
  return std::max(semctl(raw(set), position_of(index), GETPID), 0);
}

SemaphoreScan::SemaphoreScan() {
  seminfo usage{};
  last_index_ = semctl(0, 0, SEM_INFO, &usage);
}

std::optional<SemaphoreScan::Found> SemaphoreScan::next() {
  while (index_ <= last_index_) {
    semid_ds kernel{};
    const SemaphoreSet set{semctl(index_++, 0, SEM_STAT, &kernel)};
    if (const std::optional<SemaphoreSignature> signature = raw(set) >= 0 ? read_signature(set) : std::nullopt) {
      return Found{set, signature->segment, {kernel.sem_perm.uid, kernel.sem_perm.gid, kernel.sem_perm.mode & 0777U}};
    }
  }
  return std::nullopt;
}

}  // namespace spaces::shm
