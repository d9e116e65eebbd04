#pragma once

#include <sys/types.h>

#include <chrono>
#include <cstddef>
#include <string>
#include <string_view>

#include "shm/segment.hpp"

// These functions parse and format quantities for people. Each parser throws an Error that says what is wrong with the
// text.
namespace spaces::inspect {

// Parses a size such as "65536", "64M", "64MiB", "64 mb" or "1.5G". Every unit is a power of 1024, and a fraction of a
// byte is dropped.
std::size_t parse_size(std::string_view text);
// Formats a size as a whole number of units ("512 B", "64 MiB"), or else with three digits ("1.50 GiB").
std::string format_size(std::size_t bytes);

// Parses a size that bounds a chunk. No bound is smaller than a page, so a smaller number must be missing its unit. The
// error then tells the user to write `instead`.
std::size_t parse_bound(std::string_view text, std::string_view instead);
// Parses a ceiling or a quota of at least a page. Returns 0 for "none" and "0".
std::size_t parse_ceiling(std::string_view text);
std::string format_ceiling(std::size_t ceiling);
// Returns a sentence that says what to do about a ceiling that is above the chunk's size.
std::string describe_ceiling_above(std::size_t size);

// Parses a duration of at most a year, such as "250ms", "10s", "1.5 min", "2h" or "1d". A bare number means seconds.
std::chrono::milliseconds parse_duration(std::string_view text);
// Formats a duration as in "250ms", "42s", "3m05s", "2h10m" or "4d03h".
std::string format_duration(std::chrono::milliseconds duration);

// Parses permission bits, which are always octal: "660", "0660" or "0o660".
mode_t parse_mode(std::string_view text);
std::string format_mode(mode_t mode);

// Parses a key such as "0x4d2" or "1234". Never returns Key::kPrivate.
shm::Key parse_key(std::string_view text);
// Formats a key as ipcs does: "0x000004d2".
std::string format_key(shm::Key key);

}  // namespace spaces::inspect
