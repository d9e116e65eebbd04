#pragma once

#include "region/pages/guard.hpp"

// Making, retiring and resizing slabs. Each change commits with one store, to the descriptor of the slab's first page.
// Before it starts, it records its pages in Header::work. If its process is killed, repair.cpp completes the slab or
// erases it, according to whether that store happened.
//
// Two invariants hold for every page outside the recorded run:
// - A committed slab has no zero state word among its blocks, and every other state word is zero.
// - A page has a FreeLookup, or a descriptor of kind kLater, only while it is part of a committed slab.
namespace spaces::region {

// Makes a slab of free pages that `place` has chosen. Its first block gets the state word `taken`, and the rest are
// free.
Slab make_slab(const Guard& guard, PageRun run, SizeClass size_class, StateWord taken, Owner owner);

// Frees the slab's pages if every state word is `expected`. That is the class's free word, or the caller's own lease.
bool retire_slab(const Guard& guard, const Slab& slab, StateWord expected);

// Moves the end of a huge slab whose block the caller owns. Returns false if the pages after it are taken, or cost too
// much.
bool resize_huge_slab(const Guard& guard, const Slab& slab, PageCount pages, bool may_grow);

// Turns a committed slab's zero words into free ones. A repair repeats this step.
void write_free_words(const Guard& guard, const Slab& slab);
// Erases what the page table says of pages that are in no slab. A repair repeats this step.
void erase_descriptors(const Guard& guard, PageRun run);

}  // namespace spaces::region
