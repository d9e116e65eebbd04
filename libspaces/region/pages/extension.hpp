#pragma once

#include "region/pages/guard.hpp"

// Allocating the tables of format 2 that do not fit in the header. Each is a slab of one block, which is allocated when
// it is first needed, even above the ceiling, and stays for as long as the region does.
namespace spaces::region {

// Returns null if the region is in format 1, or has no free pages for it.
Extension* ensure_extension(const Guard& guard);
// Returns null if the region has no free pages for the client's group of records.
ClientRecord* ensure_record(const Guard& guard, ClientId client);

// Frees the table that a dead holder of the mutex had allocated and not yet linked, if there is one.
void free_unlinked_table(const Guard& guard);

// Returns the link that is damaged, or null if each leads to a table or is null.
const Cell<Offset>* find_broken_link(const Tables& tables);

}  // namespace spaces::region
