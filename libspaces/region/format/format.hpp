#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "base/size_class.hpp"
#include "base/units.hpp"
#include "shm/cell.hpp"
#include "shm/memory.hpp"
#include "shm/process.hpp"
#include "shm/robust_mutex.hpp"
#include "shm/segment.hpp"
#include "shm/semaphores.hpp"

// Everything that is stored in a region. All zeros is a valid empty table, and nothing here is a pointer.
//
//   | header | roots | bitmaps | clients | page table | marks | state rows: short, medium, long | pages ... |
//
// Geometry says where each table lies.
namespace spaces::region {

using namespace base;  // NOLINT(google-build-using-namespace)
using shm::Cell;

inline constexpr std::array<char, 8> kMagic{'S', 'P', 'A', 'C', 'E', 'S', '\r', '\n'};
// Format 2 is format 1 with a mask of features. A region starts in format 1, which programs of release 0.1.0 can share,
// and is upgraded by the first use of a feature that they would get wrong.
inline constexpr std::uint32_t kFirstFormat = 1;
inline constexpr std::uint32_t kLatestFormat = 2;
enum Feature : std::uint32_t { kNamespaces = 1, kQuotas = 2, kKnownFeatures = kNamespaces | kQuotas };
inline constexpr std::uint32_t kPointerBits = 64;

// A slot of the client table, counted from 1. The numbers above kMaxClients own the library's own blocks.
enum class ClientId : std::uint16_t { kNobody = 0, kLibraryTables = 8191 };
inline constexpr std::size_t kMaxClients = 4096;

// The whole state of one block. Nothing else records whether a block is free.
//
//   0000 0000 0000 0000   no block here
//   0000 0000 0ccc cccc   free, of class c
//   10lk kkkk kkkk kkkk   live, allocated by client k; leased if l
//   11lf kkkk kkkk kkkk   live likewise, and fixed if f, or otherwise displaced
//
// In the last form k is modulo 4096. kNobody has no leases, so a leased 0 means client 4096, and a published 0 nobody.
// The user's pointer to a displaced block lies inside it. The block's first byte says how far, or is 255 and the next
// eight bytes say.
//
// free(c) at index i in the row of page P always means the block at P + i * size(c), whatever the page was used for in
// between. That is why a stale hint is harmless.
class StateWord {
 public:
  enum class Form : std::uint16_t { kPlain = 0, kDisplaced = 0x4000, kFixed = 0x5000 };

  constexpr StateWord() = default;
  static constexpr StateWord from_bits(std::uint16_t bits) { return StateWord(bits); }
  static constexpr StateWord free(SizeClass size_class) { return StateWord(static_cast<unsigned>(size_class)); }
  static constexpr StateWord live(ClientId client, bool leased, Form form = Form::kPlain) {
    const unsigned number = static_cast<unsigned>(client) % (form == Form::kPlain ? kLeased : unsigned{kMaxClients});
    return StateWord(kLive | static_cast<unsigned>(form) | (leased ? kLeased : 0U) | number);
  }

  [[nodiscard]] constexpr bool is_live() const { return (bits_ & kLive) != 0; }
  [[nodiscard]] constexpr bool is_leased() const { return (bits_ & (kLive | kLeased)) == (kLive | kLeased); }
  [[nodiscard]] constexpr bool is_live_as(Form wanted) const {
    if (wanted != Form::kPlain) return is_live() && form() == wanted;
    return static_cast<std::int16_t>(bits_) < static_cast<std::int16_t>(kLive | kSpecial);  // one comparison
  }
  // Takes one comparison. A reap never frees such a block, so a free of it needs no compare-and-swap.
  [[nodiscard]] constexpr bool is_plain_and_published() const {
    return static_cast<std::int16_t>(bits_) < static_cast<std::int16_t>(kLive | kLeased);
  }
  [[nodiscard]] constexpr Form form() const {
    return (bits_ & kSpecial) != 0 ? static_cast<Form>(bits_ & static_cast<unsigned>(Form::kFixed)) : Form::kPlain;
  }
  [[nodiscard]] constexpr ClientId client() const {
    if (form() == Form::kPlain) return static_cast<ClientId>(bits_ % kLeased);
    return static_cast<ClientId>(bits_ % kMaxClients == 0 && is_leased() ? kMaxClients : bits_ % kMaxClients);
  }
  // Returns whether this is a block of the library's own, which users never see.
  [[nodiscard]] constexpr bool is_internal() const { return is_live() && client() > ClientId{kMaxClients}; }
  [[nodiscard]] constexpr StateWord in_form(Form new_form) const { return live(client(), is_leased(), new_form); }
  [[nodiscard]] constexpr StateWord published() const { return StateWord(bits_ & ~kLeased); }
  [[nodiscard]] constexpr SizeClass free_class() const { return static_cast<SizeClass>(bits_); }
  [[nodiscard]] constexpr std::uint16_t bits() const { return bits_; }
  constexpr bool operator==(const StateWord&) const = default;

 private:
  static constexpr unsigned kLive = 0x8000;
  static constexpr unsigned kSpecial = 0x4000;
  static constexpr unsigned kLeased = 0x2000;

  constexpr explicit StateWord(unsigned bits) : bits_(static_cast<std::uint16_t>(bits)) {}

  std::uint16_t bits_ = 0;
};
using StateCell = Cell<StateWord>;

// Says what a page is used for. Storing a first page's descriptor commits a slab, and overwriting it retires the slab.
// The other pages of a huge slab have no descriptor of their own.
struct alignas(8) PageDescriptor {
  enum class Kind : std::uint8_t {
    kUnused = 0,
    kFirst = 1,
    kLater = 2,
    kRetired = 3,  // unused, but a pointer into it is a double free rather than a wild one
  };

  SizeClass size_class = SizeClass::kNone;  // set for kFirst and kLater only
  Kind kind = Kind::kUnused;
  std::uint16_t pages_from_first = 0;
  PageCount pages;  // the slab's length; set for kFirst only

  constexpr bool operator==(const PageDescriptor&) const = default;
};

// The thread that last refilled its cache from a slab: a client and, in the low bits, one of its threads. It is only
// advice, and any value is safe.
enum class Owner : std::uint32_t { kNone = 0 };
inline constexpr unsigned kOwnerThreadBits = 9;
constexpr ClientId client_of(Owner owner) {
  return static_cast<ClientId>(static_cast<std::uint32_t>(owner) >> kOwnerThreadBits);
}

// A slab's owner and a copy of its two marks, so that a free learns from one load that it has nothing more to do. The
// tag also holds the class, so that a late update that was meant for the page's previous slab fails its
// compare-and-swap.
class SlabTag {
 public:
  enum Mark : std::uint32_t {
    kMayHaveFree = 1U << 8U,
    kChanged = 1U << 9U,  // a block was freed since the slab was last seen not to be empty
    kBothMarks = kMayHaveFree | kChanged,
  };

  constexpr SlabTag() = default;
  constexpr SlabTag(SizeClass size_class, Owner owner, std::uint32_t marks)
      : bits_(static_cast<std::uint32_t>(owner) << 10U | marks | static_cast<std::uint32_t>(size_class)) {}

  [[nodiscard]] constexpr SizeClass size_class() const { return static_cast<SizeClass>(bits_ & 0xffU); }
  [[nodiscard]] constexpr Owner owner() const { return Owner{bits_ >> 10U}; }
  [[nodiscard]] constexpr std::uint32_t marks() const { return bits_ & kBothMarks; }
  [[nodiscard]] constexpr bool same_but_for_class(SlabTag other) const { return (bits_ ^ other.bits_) <= 0xffU; }
  constexpr bool operator==(const SlabTag&) const = default;

 private:
  std::uint32_t bits_ = 0;
};

// The numbers with which a free gets from an address to its state word. Each page of a slab that is not huge has them.
// They are valid while `reciprocal` is not 0, so that field is set last and cleared first.
struct FreeLookup {
  StateCell free_word;
  Cell<std::uint16_t> bytes_from_first_entry;
  Cell<std::uint64_t> reciprocal;  // 2^64 / block size, rounded up
  Cell<std::uint64_t> slab;        // bytes from the start of page 0 to the slab
  Cell<std::uint64_t> row;         // bytes from the slab's row to the start of page 0
};

// One page's entry in the page table. It has a cache line to itself, so that marking one slab does not slow frees into
// the next.
struct alignas(kCacheLine) PageEntry {
  Cell<PageDescriptor> descriptor;
  Cell<SlabTag> tag;
  FreeLookup lookup;
};

// Text that may be read while it is rewritten. It is padded with NULs, but in a damaged chunk it may not end in one.
template <std::size_t kBytes>
class StoredText {
 public:
  struct Copy {
    std::array<char, kBytes> bytes{};

    [[nodiscard]] std::string_view view() const {
      const std::string_view all(bytes.data(), kBytes);
      return {bytes.data(), std::min(all.find('\0'), kBytes - 1)};
    }
  };

  [[nodiscard]] Copy load() const {
    Copy copy;
    for (std::size_t i = 0; i < kBytes; ++i) {
      copy.bytes[i] = bytes_[i].load();
      if (copy.bytes[i] == '\0') break;
    }
    return copy;
  }
  void store(std::string_view text) {
    for (std::size_t i = 0; i < kBytes; ++i) bytes_[i].store(i < text.size() ? text[i] : '\0');
  }

 private:
  std::array<Cell<char>, kBytes> bytes_;
};

// A slot goes from vacant to active, dying, departed and back to vacant. A dying client has gone, and its leases are
// still to be freed. A departed one has only published blocks left. No state word names a vacant slot.
enum class ClientState : std::uint32_t { kVacant = 0, kActive = 1, kDying = 2, kDeparted = 3 };

// A sequence number that orders the changes to the client table.
enum class Ticket : std::uint64_t {};

// Tells apart the semaphore sets that a segment has had. A set that was made anew says nothing of the processes that
// raised a semaphore in an earlier one. A file has only kFirst.
enum class MarkerEpoch : std::uint16_t { kNone = 0, kFirst = 1 };

struct alignas(8) SemaphoreRecord {
  shm::SemaphoreSet set{};
  MarkerEpoch epoch = MarkerEpoch::kNone;  // kNone: the segment has never had a set
  std::uint16_t reserved = 0;

  bool operator==(const SemaphoreRecord&) const = default;
};

// How a client can be told alive from another PID namespace. Release 0.1.0 reuses a slot without clearing these bytes,
// so `checksum` ties them to the slot's process and ticket.
struct alignas(8) ClientMarker {
  shm::PidNamespace pid_namespace{};
  MarkerEpoch epoch = MarkerEpoch::kNone;  // kNone: it could not raise its marker
  std::uint16_t checksum = 0;
};

struct alignas(kCacheLine) ClientSlot {
  Cell<ClientState> state;
  Cell<std::uint32_t> has_leased;  // set before its first lease
  Cell<shm::ProcessId> process;
  Cell<shm::Namespace> process_namespace;
  Cell<std::uint32_t> user;
  Cell<Ticket> ended;  // when it stopped being active
  Cell<shm::WallTime> attached;
  StoredText<16> name;
  Cell<ClientMarker> marker;

  // Returns the checksum that `marker` must have, which is never 0.
  [[nodiscard]] std::uint16_t checksum() const {
    const auto mixed = std::bit_cast<std::uint64_t>(process.load()) + (static_cast<std::uint64_t>(ended.load()) << 32U);
    return std::max<std::uint16_t>(static_cast<std::uint16_t>(mixed * 0x9e3779b97f4a7c15U >> 48U), 1);
  }
};

// What format 2 keeps for a client beyond its slot.
struct ClientRecord {
  static constexpr std::uint64_t kChunksQuota = 0;
  static constexpr std::uint64_t kNoQuota = UINT64_MAX;

  Cell<std::uint64_t> quota;  // in bytes, or one of the two values above
  Cell<std::uint64_t> quota_refusals;
  StoredText<32> host;
  std::array<std::uint8_t, 16> reserved;
};
using RecordGroup = std::array<ClientRecord, 256>;

// A distance in bytes from the start of the region.
enum class Offset : std::uint64_t { kNull = 0 };

// A root is vacant while `target` is null. `generation` is incremented before a new name is written, so that a reader
// with no lock can tell that the name changed under it.
struct Root {
  Cell<Offset> target;
  Cell<std::uint64_t> generation;
  StoredText<64> name;
};

// An intent record: what the mutex's holder is in the middle of, so that a repair can finish or undo it.
struct Work {
  enum class Kind : std::uint32_t { kNone = 0, kSlab = 1, kRoot = 2 };

  // It is odd while the mutex is held, and after its holder has died. It also advances before the work on each slab. So
  // a reader that sees it unchanged knows that only the run of pages named here can have changed.
  Cell<std::uint64_t> sequence;
  Cell<Kind> kind;
  Cell<PageIndex> first_page;
  Cell<PageCount> pages;
  Cell<std::uint32_t> root;
  Cell<Offset> root_target;
  Cell<StateWord> root_word;  // the lease that setting the root ends
};

// A region has two locks: the allocator's mutex, and that of spaces_chunk_lock. Each is an owner word, behind one
// robust mutex for each PID namespace. pages/region_lock.hpp has the protocol.
enum class LockKind : std::uint8_t { kAllocator, kChunk };

// Names the mutexes of one PID namespace. The first two pairs are in the header, and the others in the Extension.
enum class NamespaceIndex : std::uint8_t { kFirst = 0, kSecond = 1 };
inline constexpr std::size_t kNamespacesInHeader = 2;
inline constexpr std::size_t kMaxNamespaces = kNamespacesInHeader + 64;

// Who takes a lock.
struct alignas(4) Locker {
  ClientId client = ClientId::kNobody;
  NamespaceIndex namespace_index = NamespaceIndex::kFirst;
  std::uint8_t reserved = 0;
};

// Says who holds a lock. From the lowest bit: held; threads may be asleep on it; 7 bits of namespace; 13 bits of
// client; and a count of acquisitions, so that no two holds have the same word.
class OwnerWord {
 public:
  constexpr OwnerWord() = default;

  [[nodiscard]] constexpr bool is_held() const { return (bits_ & kHeld) != 0; }
  [[nodiscard]] constexpr bool has_sleepers() const { return (bits_ & kSleepers) != 0; }
  [[nodiscard]] constexpr Locker holder() const {
    return {static_cast<ClientId>(bits_ >> kClientShift & 0x1fffU), static_cast<NamespaceIndex>(bits_ >> 2U & 0x7fU)};
  }
  [[nodiscard]] constexpr OwnerWord taken_by(Locker locker) const {
    return OwnerWord((released().bits_ + kCountStep) | static_cast<std::uint64_t>(locker.client) << kClientShift |
                     static_cast<std::uint64_t>(locker.namespace_index) << 2U | (bits_ & kSleepers) | kHeld);
  }
  [[nodiscard]] constexpr OwnerWord with_sleepers() const { return OwnerWord(bits_ | kSleepers); }
  [[nodiscard]] constexpr OwnerWord released() const { return OwnerWord(bits_ & ~(kCountStep - 1)); }
  constexpr bool operator==(const OwnerWord&) const = default;

 private:
  static constexpr std::uint64_t kHeld = 1;
  static constexpr std::uint64_t kSleepers = 2;
  static constexpr unsigned kClientShift = 9;
  static constexpr std::uint64_t kCountStep = 1U << 22U;

  constexpr explicit OwnerWord(std::uint64_t bits) : bits_(bits) {}

  std::uint64_t bits_ = 0;
};

// Which PID namespace uses an entry. Every process that starts to use it changes `arrivals`, so that another
// namespace's attempt to reuse the entry fails if it raced with one. All zeros is an entry that was never used.
struct alignas(8) NamespaceUsers {
  shm::PidNamespace pid_namespace{};       // unknown for the entry of one process that cannot tell its namespace
  MarkerEpoch epoch = MarkerEpoch::kNone;  // kNone unless every user has raised the entry's marker in this epoch
  std::uint16_t arrivals = 0;
};

struct alignas(kCacheLine) NamespaceEntry {
  std::array<shm::RobustMutex, 2> mutexes;  // by LockKind
  Cell<NamespaceUsers> users;
};

// The tables of format 2 that do not fit in the header. It is a block of ClientId::kLibraryTables, as each later group
// of records is. It says nothing about blocks, so a copy of the region does without it.
struct Extension {
  std::array<NamespaceEntry, kMaxNamespaces - kNamespacesInHeader> namespaces;
  std::array<Cell<Offset>, kMaxClients / std::tuple_size_v<RecordGroup> - 1> later_records;
  std::array<std::uint8_t, 392> reserved;
  RecordGroup first_records;
};

// The part of the header that the creator writes once, but for `version` and `features`, which an upgrade changes. Its
// first 16 bytes mean the same in every version and on every machine.
struct Identity {
  enum Trait : std::uint32_t { kHugePages = 1 };

  std::array<char, 8> magic;
  std::uint32_t version;
  std::uint32_t pointer_bits;
  std::uint64_t size;
  shm::Address address;
  std::uint32_t page_shift;
  PageCount page_count;
  std::uint32_t flags;  // SPACES_CHUNK_*
  std::uint32_t traits;
  shm::WallTime created;
  shm::Key key;
  std::uint32_t features;
  std::array<char, 64> name;

  [[nodiscard]] bool has_known_version() const { return version >= kFirstFormat && version <= kLatestFormat; }
  [[nodiscard]] std::string_view name_text() const {
    return {name.data(), std::min(std::string_view(name.data(), name.size()).find('\0'), name.size() - 1)};
  }
};

// The bits of the status word, which is the only word of the header that the fast paths read. Bit 0 is set while
// spaces_chunk_lock is held. The rest is an epoch, which advances to make threads drop their hints.
enum StatusBits : std::uint32_t { kChunkLocked = 1, kEpochStep = 2 };

// The namespace of a chunk's writers. Release 0.1.0 refuses a chunk of another namespace while anybody has it mapped,
// so storing kEveryNamespace is what commits an upgrade. Every writer that attaches increments `arrivals`, so that an
// upgrade, or a takeover by another namespace, fails if it raced with one.
struct alignas(8) WriterNamespace {
  shm::Namespace process_namespace;
  std::uint32_t arrivals;
};
// No process is in either of these namespaces. The second keeps everybody out while a takeover is under way.
inline constexpr shm::Namespace kEveryNamespace{UINT32_MAX - 1};
inline constexpr shm::Namespace kNoNamespace{UINT32_MAX};

enum class RowLength : std::uint8_t { kShort, kMedium, kLong };
inline constexpr std::size_t kRowLengths = 3;

enum class Refusal : std::uint8_t { kNone, kFull, kCeiling, kNoGrow, kDiskFull, kQuota, kTimeout };

// The shortest run of pages that could not be placed since room was last made. Longer ones then fail without the mutex.
struct alignas(8) RefusedRun {
  PageCount pages;
  Refusal why = Refusal::kNone;
  std::array<std::uint8_t, 3> reserved{};
};

// The forked children that have the segment mapped and have not become clients. Only those of the first namespace are
// listed by pid. A child that has ended may still be listed.
struct ForkedChildren {
  Cell<std::uint32_t> unlisted;  // forks under way, and children that found no room in `pids`
  Cell<std::uint32_t> forks;     // only ever rises
  std::array<Cell<pid_t>, 8> pids;
};

struct Header {
  Identity identity;

  // Everyone reads these fields, and they are seldom written.
  alignas(kCacheLine) Cell<std::uint32_t> status;
  Cell<std::uint64_t> ceiling;     // 0: none
  Cell<std::uint64_t> floor;       // only the ceiling takes the footprint below this
  Cell<std::uint64_t> kept_bytes;  // how much of free pages to keep when a huge block is freed
  Cell<WriterNamespace> writers;
  Cell<std::uint32_t> lease_holders;  // at least the number of active and dying clients that have leased
  // This is `writers.arrivals` plus kArrivalsOffset, unless a program of release 0.1.0 has come, which does not count
  // here.
  Cell<std::uint32_t> counted_arrivals;
  Cell<std::uint64_t> quota;  // for each client; 0: none

  alignas(kCacheLine) shm::RobustMutex mutex;  // that of the first namespace
  Cell<std::uint64_t> repairs;

  alignas(kCacheLine) Work work;
  Cell<Ticket> client_ticket;
  Cell<std::uint32_t> clients_used;       // slots from here on were never taken
  Cell<std::uint32_t> unslotted_clients;  // attached while the table was full
  Cell<std::uint32_t> next_client_to_check;

  // These counters are derived from the tables, and a repair rebuilds them. slab_pages is at most resident_pages.
  alignas(kCacheLine) Cell<PageCount> slab_pages;
  Cell<PageCount> resident_pages;
  Cell<std::uint64_t> resident_granules;
  Cell<PageIndex> lowest_free_page;  // no free page lies below it
  // The rest of this cache line is advice, and any value is safe.
  Cell<PageCount> swept_at;       // slab_pages after the last sweep
  Cell<PageCount> slack;          // growth that is allowed between sweeps
  Cell<PageCount> retired_pages;  // pages retired since metadata was last given back
  Cell<std::uint64_t> refused_under_ceiling;
  std::array<Cell<RefusedRun>, kRowLengths> refused;

  alignas(kCacheLine) Cell<std::uint64_t> ceiling_refusals;
  Cell<std::uint64_t> full_refusals;
  Cell<PageIndex> rescan_cursor;
  PerClass<Cell<std::uint8_t>> lately_retired;  // slabs of each class that were retired lately; advice
  PerClass<Cell<std::uint8_t>> slabs_in_use;    // roughly how many slabs each class has; advice
  Cell<OwnerWord> mutex_owner;
  Cell<std::uint64_t> quota_refusals;

  // The state of spaces_chunk_lock.
  alignas(kCacheLine) shm::RobustMutex lock_mutex;  // that of the first namespace
  Cell<std::uint32_t> lock_depth;
  Cell<std::uint32_t> lock_holder_died;  // set until a spaces_chunk_lock reports it
  Cell<shm::WallTime> locked_since;
  Cell<std::uint64_t> locks_taken;
  Cell<OwnerWord> lock_owner;

  alignas(kCacheLine) Cell<std::uint32_t> fixed_block_size;  // 0: none
  Cell<Offset> extension;                                    // null until it is needed and there is room for it
  std::array<std::uint8_t, 48> reserved;

  // The first namespace. In format 1 it is true only while its `both` is the namespace in `writers`.
  alignas(kCacheLine) Cell<shm::Namespaces> namespaces;
  Cell<SemaphoreRecord> semaphores;
  Cell<PageCount> grown_since_reap;      // by how much slab_pages has risen; advice
  Cell<std::uint32_t> starving_waiters;  // threads that have waited long for the chunk's lock; advice
  ForkedChildren forked_children;

  // A second namespace needs a mutex before it can allocate the Extension.
  NamespaceEntry second_namespace;

  // Returns whether only programs that know format 2 can have the region mapped for writing.
  [[nodiscard]] bool is_upgraded() const { return writers.load().process_namespace == kEveryNamespace; }
};

static_assert(sizeof(StateCell) == 2 && sizeof(PageDescriptor) == 8 && sizeof(PageEntry) == 64);
static_assert(offsetof(PageEntry, lookup) == 16 && sizeof(FreeLookup) == 32);
static_assert(sizeof(ClientSlot) == 64 && sizeof(Root) == 80 && sizeof(Work) == 40 && sizeof(Identity) == 128);
static_assert(offsetof(Header, status) == 128 && offsetof(Header, mutex) == 192 && offsetof(Header, work) == 256);
static_assert(offsetof(Header, slab_pages) == 320 && offsetof(Header, ceiling_refusals) == 384);
static_assert(offsetof(Header, lock_mutex) == 576 && offsetof(Header, fixed_block_size) == 704);
static_assert(offsetof(Header, namespaces) == 768 && offsetof(Header, second_namespace) == 832 &&
              sizeof(Header) == 960);
static_assert(offsetof(Header, counted_arrivals) == 172 && offsetof(Header, mutex_owner) == 544);
static_assert(offsetof(Header, lock_owner) == 656 && offsetof(Header, extension) == 712);
static_assert(sizeof(NamespaceEntry) == 128 && sizeof(ClientRecord) == 64 &&
              offsetof(Extension, first_records) == 8704);

}  // namespace spaces::region
