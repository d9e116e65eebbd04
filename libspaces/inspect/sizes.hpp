#pragma once

#include <sys/types.h>

#include <chrono>
#include <cstddef>
#include <string>
#include <string_view>

#include "shm/segment.hpp"

// Quantities as people type and read them. Each parser throws an Error that says what is wrong with the text.
namespace spaces::inspect {

// "65536", "64M", "64MiB", "64 mb", "1.5G": every unit is a power of 1024. A part of a byte is dropped.
std::size_t parse_size(std::string_view text);
// "512 B", "64 MiB", "1.50 GiB": a whole number of units, or else three digits.
std::string format_size(std::size_t bytes);

// A size that bounds a chunk. None is under a page, so such a number lacks its unit: the error says to write `instead`.
std::size_t parse_bound(std::string_view text, std::string_view instead);
// The same, or 0 for "none" and "0".
std::size_t parse_ceiling(std::string_view text);
std::string format_ceiling(std::size_t ceiling);

// "250ms", "10s", "1.5 min", "2h", "1d". A bare number is seconds. At most a year.
std::chrono::milliseconds parse_duration(std::string_view text);
// "250ms", "42s", "3m05s", "2h10m", "4d03h".
std::string format_duration(std::chrono::milliseconds duration);

// Permission bits, always octal: "660", "0660", "0o660".
mode_t parse_mode(std::string_view text);
std::string format_mode(mode_t mode);

// "0x4d2" or "1234". Never Key::kPrivate.
shm::Key parse_key(std::string_view text);
// "0x000004d2", as ipcs shows it.
std::string format_key(shm::Key key);

}  // namespace spaces::inspect
