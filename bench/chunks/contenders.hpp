#pragma once

#include <dlfcn.h>
#include <mimalloc.h>
#include <talloc.h>

#include <boost/pool/pool.hpp>
#include <memory_resource>
#include <stdexcept>

#include "harness/trial.hpp"
#include "spaces.h"

namespace spaces::bench {

// Heaps that are freed as a whole.

struct SpacesHeap {
  ~SpacesHeap() { spaces_chunk_destroy(chunk); }
  [[nodiscard]] void* allocate(std::size_t size) const { return spaces_chunk_alloc(chunk, size, 0); }

  SpacesChunk chunk = spaces_chunk_create(0);
};

// Linking mimalloc would also make it the malloc under talloc and the pools.
template <typename Function>
Function* from_mimalloc(const char* name) {
  static void* const library = dlopen(installed_library("libmimalloc.so.2").c_str(), RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) throw std::runtime_error(dlerror());
  return reinterpret_cast<Function*>(dlsym(library, name));
}

struct MimallocHeap {
  static inline auto* const create = from_mimalloc<decltype(mi_heap_new)>("mi_heap_new");
  static inline auto* const take = from_mimalloc<decltype(mi_heap_malloc)>("mi_heap_malloc");
  static inline auto* const destroy = from_mimalloc<decltype(mi_heap_destroy)>("mi_heap_destroy");

  ~MimallocHeap() { destroy(heap); }
  [[nodiscard]] void* allocate(std::size_t size) const { return take(heap, size); }

  mi_heap_t* heap = create();
};

struct TallocHeap {
  ~TallocHeap() { talloc_free(context); }
  [[nodiscard]] void* allocate(std::size_t size) const { return talloc_size(context, size); }

  void* context = talloc_new(nullptr);
};

// Pools of one block size.

inline constexpr unsigned short kPoolBlockSize = 24;

struct SpacesPool {
  ~SpacesPool() { spaces_chunk_destroy(chunk); }
  [[nodiscard]] void* allocate() const { return spaces_chunk_alloc_fixed(chunk); }
  static void free(void* block) { spaces_chunk_free_fixed(block); }

  SpacesChunk chunk = spaces_chunk_create_fixed(kPoolBlockSize, 0, 0);
};

struct BoostPool {
  void* allocate() { return pool.malloc(); }
  void free(void* block) { pool.free(block); }

  boost::pool<> pool{kPoolBlockSize};
};

struct PmrPool {
  void* allocate() { return pool.allocate(kPoolBlockSize, alignof(void*)); }
  void free(void* block) { pool.deallocate(block, kPoolBlockSize, alignof(void*)); }

  std::pmr::unsynchronized_pool_resource pool;
};

}  // namespace spaces::bench
