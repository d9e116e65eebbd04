#include "debug/session.hpp"

#include <sys/mman.h>
#include <sys/resource.h>

#include <algorithm>

#include "base/options.hpp"
#include "debug/output.hpp"
#include "shm/memory.hpp"

namespace spaces::debug {
namespace {

constexpr std::size_t kLeastAddresses = 4 * kMiB;
constexpr std::size_t kLeastVault = 8 * kMiB;

// The way to everything else. It has a page to itself, which is read-only once it is set.
struct alignas(kPage) Anchor {
  shm::Cell<Store*> store;
  Vault* vault = nullptr;
  Vault* lobby = nullptr;
  std::span<std::byte> blocks;
  std::span<std::byte> metadata;
  bool is_protected = false;  // by mprotect
  int key = 0;                // a memory protection key, or 0 for none
};
constinit Anchor anchor;
constinit thread_local bool is_open = false;

// A key is switched by one instruction, and for this thread alone. mprotect takes time by the page.
void set_writable(bool writable) {
  if (anchor.key != 0) {
    pkey_set(anchor.key, writable ? 0 : PKEY_DISABLE_WRITE);
  } else if (anchor.is_protected) {
    for (const std::span<std::byte> part : anchor.vault->opened()) {
      mprotect(part.data(), part.size(), writable ? PROT_READ | PROT_WRITE : PROT_READ);
    }
  }
}

// Pages that the vault opens later keep the key.
int put_under_key(const Vault& vault) {
  const int key = pkey_alloc(0, 0);
  if (key < 0) return 0;
  const std::span<std::byte> all = vault.range();
  const std::array<std::span<std::byte>, 2> opened = vault.opened();
  pkey_mprotect(all.data(), all.size(), PROT_NONE, key);
  for (const std::span<std::byte> part : opened) pkey_mprotect(part.data(), part.size(), PROT_READ | PROT_WRITE, key);
  return key;
}

rlim_t limit_of(int resource) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  getrlimit(resource, &limit);
  return limit.rlim_cur;
}

// Read-only pages do not count against RLIMIT_DATA, so the program could take the room that is needed to open them.
bool can_protect_by_mprotect() {
  if (limit_of(RLIMIT_DATA) == RLIM_INFINITY) return true;
  output::print("spaces: ignoring debug_protect: it cannot use mprotect under RLIMIT_DATA (ulimit -d)\n");
  return false;
}

bool make_store(std::size_t size) {
  const std::span<std::byte> blocks = reserve(size);
  Vault* const vault = Vault::create(std::clamp(size, kLeastVault, Vault::kLargest));
  Vault* const lobby = Vault::create(std::clamp(size / kPage * 16, kLeastVault / 8, Vault::kLargest));
  Store* const store = !blocks.empty() && vault != nullptr ? vault->make<Store>(0, *vault, blocks) : nullptr;
  if (store == nullptr || lobby == nullptr || !store->pages().is_usable()) {
    shm::unmap(blocks);
    for (const Vault* made : {vault, lobby}) {
      if (made != nullptr) shm::unmap(made->range());
    }
    return false;
  }
  anchor.vault = vault;
  anchor.lobby = lobby;
  anchor.blocks = blocks;
  anchor.metadata = vault->range();
  anchor.key = Options::get(Option::kDebugProtect) == 1 ? put_under_key(*vault) : 0;
  anchor.is_protected = anchor.key == 0 && Options::is_on(Option::kDebugProtect) && can_protect_by_mprotect();
  set_writable(false);
  anchor.store.store(store);
  mprotect(&anchor, sizeof anchor, PROT_READ);
  return true;
}

}  // namespace

bool Session::start(Fault& fault) {
  Options::read_environment();
  const ProcessLock lock(LockName::kDebug);
  const heap::system::KeepErrno keep;
  if (has_started()) return true;
  const std::size_t wanted = std::min<std::size_t>(Options::get(Option::kDebugAddresses), limit_of(RLIMIT_AS) / 4);
  for (std::size_t size = std::max(wanted, kLeastAddresses); size >= kLeastAddresses; size /= 2) {
    if (make_store(align_down(size, kMiB))) return true;
  }
  fault.set(SPACES_ERR_OUT_OF_MEMORY) << "no room for a debug heap: " << heap::system::last_refusal();
  return false;
}

bool Session::has_started() { return anchor.store.load() != nullptr; }

Session::Session() : store_(*anchor.store.load()) {
  is_open = true;
  set_writable(true);
}

Session::~Session() {
  set_writable(false);
  is_open = false;
}

Vault& Session::lobby() const { return *anchor.lobby; }

std::span<std::byte> Session::blocks() { return has_started() ? anchor.blocks : std::span<std::byte>(); }
std::span<std::byte> Session::metadata() { return has_started() ? anchor.metadata : std::span<std::byte>(); }
bool Session::is_open_in_this_thread() { return is_open; }

}  // namespace spaces::debug
