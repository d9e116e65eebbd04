#pragma once

#include <cstddef>
#include <string_view>

namespace spaces::cli {

// A size, or 0 for "none". No chunk's footprint is under a page, so such a number is refused: it lacks its unit.
std::size_t parse_ceiling(std::string_view text);

}  // namespace spaces::cli
