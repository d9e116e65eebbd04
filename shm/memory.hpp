#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

// This process's address space. A function that returns a span returns an empty one on failure, and sets errno.
namespace spaces::shm {

inline constexpr std::size_t kSystemPage = 4096;

// A place in an address space, which need not be mapped in this one.
enum class Address : std::uint64_t {};

enum class Access : std::uint8_t { kReadWrite, kReadOnly };

inline Address address_of(const std::byte* pointer) { return Address{reinterpret_cast<std::uintptr_t>(pointer)}; }

// Maps zeroed private memory.
std::span<std::byte> map_private(std::size_t size);

// Maps zeroed private memory, which a forked child finds zeroed again.
std::span<std::byte> map_wiped_on_fork(std::size_t size);

// Reserves inaccessible address space at an address, for a later mapping to replace. Empty if anything is mapped there.
std::span<std::byte> reserve_at(Address address, std::size_t size);
// Reserves inaccessible address space at any free, aligned address, for a later mapping to replace.
std::span<std::byte> reserve_aligned(std::size_t size, std::size_t alignment);

void unmap(std::span<std::byte> range);
// Moves a mapping over another range of the same size, which no thread sees unmapped meanwhile.
bool move_mapping(std::span<std::byte> mapped, std::span<std::byte> onto);
void make_read_only(std::span<std::byte> range);

// Gives whole pages of private memory back to the kernel. They then read as zeros.
bool discard_private(std::span<std::byte> range);
// Gives whole pages of a segment or a mapped file back to the kernel. They then read as zeros in every process.
bool discard_shared(std::span<std::byte> range);

// Makes whole pages resident without changing a byte.
bool populate(std::span<std::byte> range);

// Whether populate fails with an error when there is no room, as it does from Linux 5.14. On older kernels it touches
// each page, which raises SIGBUS in a file whose disk is full.
bool can_populate_safely();

// Undoes mlock and mlockall for a range.
void unlock_pages(std::span<std::byte> range);

// Writes a mapped file's changed pages to its disk. It is not a cancellation point.
void flush(std::span<std::byte> range);

// Zeroes memory. In a range over 64 KiB it skips the pages that read as zeros already, so that those which were never
// written do not become resident.
void zero_sparsely(std::span<std::byte> bytes);

}  // namespace spaces::shm
