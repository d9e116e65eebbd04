#pragma once

#include "region/pages/guard.hpp"

// Making, retiring and resizing slabs. Each commits with one store to the first page's descriptor.
//
// Outside the run that Header::work names:
//   a committed slab has no zero word among its blocks, and every other state word is zero;
//   a page has a lookup, or a descriptor of kind kLater, only while it is part of a committed slab.
namespace spaces::region {

// Makes a slab of free pages whose cost was found to fit. Its first block becomes `taken`, and the rest are free.
Slab make_slab(const Guard& guard, PageRun run, SizeClass size_class, StateWord taken, Owner owner);

// Frees the slab's pages, unless one of its blocks is live.
bool retire_slab(const Guard& guard, const Slab& slab);

// Moves the end of a huge slab whose block the caller owns. False if the pages after it are taken or cost too much.
bool resize_huge_slab(const Guard& guard, const Slab& slab, PageCount pages, bool may_grow);

// The steps that a repair takes again.
void publish_free_words(const Guard& guard, const Slab& slab);
void erase_descriptors(const Guard& guard, PageRun run);

}  // namespace spaces::region
