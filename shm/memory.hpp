#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

// This process's address space. A function that returns a span returns an empty one on failure, and sets errno.
namespace spaces::shm {

inline constexpr std::size_t kSystemPage = 4096;

// A place in an address space, which need not be mapped in this one.
enum class Address : std::uint64_t {};

inline Address address_of(const std::byte* pointer) { return Address{reinterpret_cast<std::uintptr_t>(pointer)}; }

// Zeroed private memory.
std::span<std::byte> map_private(std::size_t size);

// The same, and a forked child finds it zeroed again.
std::span<std::byte> map_wiped_on_fork(std::size_t size);

// Inaccessible address space for a later mapping to replace. Neither maps over anything.
std::span<std::byte> reserve_at(Address address, std::size_t size);
std::span<std::byte> reserve_aligned(std::size_t size, std::size_t alignment);

void unmap(std::span<std::byte> range);

// Gives whole pages back to the kernel; they then read as zeros.
bool discard_private(std::span<std::byte> range);
bool discard_shared(std::span<std::byte> range);

// Makes whole pages resident without changing a byte.
bool populate(std::span<std::byte> range);

// Whether populate fails with an error when there is no room, as it does from Linux 5.14. On older kernels it touches
// each page, which raises SIGBUS in a file whose disk is full.
bool can_populate_safely();

}  // namespace spaces::shm
