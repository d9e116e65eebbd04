#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/chunk.hpp"
#include "debug/page_range.hpp"

namespace spaces::debug {

// A byte that the program should not have written.
struct Damage {
  Entry entry;
  const std::byte* address;
};

// The blocks of all debug chunks. It lies in the vault, and is reached through a Session.
class Store {
 public:
  Store(Vault& vault, std::span<std::byte> range) : vault_(vault), pages_(vault, range), stacks_(vault) {}

  Vault& vault() { return vault_; }
  PageRange& pages() { return pages_; }
  StackDepot& stacks() { return stacks_; }

  // Null on failure.
  Ledger* open_ledger(SpacesChunk chunk);
  // Frees every block of it, unchecked.
  void clear(Ledger& ledger, Event event);
  // It has been cleared.
  void close_ledger(Ledger& ledger);
  template <typename Visit>
  void for_each_ledger(Visit visit) {
    ledgers_.for_each(visit);
  }

  // On failure none, and the cause is in `fault`.
  Entry allocate(Ledger& ledger, const Request& request, Family family, Event event, Fault& fault);
  // False if the slot has no room for that size. A block that ends at a guard page can only shrink.
  bool resize(Entry entry, std::size_t size, Event event);
  // If that empties the slab it is sealed. False if it stays open instead, with its damage, for find_damage to name.
  bool free(Entry entry, Event event);
  // Seals the empty slabs that still have unused slots.
  void shrink(Ledger& ledger);

  // The block whose slot holds an address. Takes any address, as does the next.
  [[nodiscard]] Entry entry_around(const std::byte* address) const;
  // None for an address outside the range.
  [[nodiscard]] Entry nearest_entry(const std::byte* address) const;

  // Each mends what it returns, so that it is found once.
  static std::optional<Damage> find_damage(Entry entry);
  static std::optional<Damage> find_damage(Slab& slab);
  // In one ledger's slabs or, for null, in all; also in the dead ones that could not be made inaccessible.
  std::optional<Damage> find_damage_in(const Ledger* only);

  // Of allocations so far.
  [[nodiscard]] std::uint32_t count() const { return count_; }
  [[nodiscard]] std::size_t overhead() const { return vault_.used() + pages_.table_size(); }

 private:
  Slab* make_slab(Ledger& ledger, Slab shape, const Request& request, Fault& fault);
  void retire(Slab& slab);
  void forget(Slab& slab);

  Vault& vault_;
  PageRange pages_;
  StackDepot stacks_;
  heap::List<Ledger, &Ledger::links> ledgers_;
  SlabList dead_;  // newest first
  Slab* oldest_dead_ = nullptr;
  std::size_t history_ = 0;  // the metadata of dead slabs
  std::size_t resident_ = 0;
  std::uint32_t count_ = 0;
};

}  // namespace spaces::debug
