#pragma once

#include <cstddef>
#include <cstdint>

namespace spaces::debug {

// Says how to step from a frame to its caller's at one instruction. It packs into 32 bits all that a backtrace needs of
// the DWARF call-frame table. The CFA (canonical frame address) is the caller's stack pointer, and the return address
// lies just below it.
struct FrameRule {
  enum Kind : std::uint32_t {
    kLast,       // the outermost frame, or one that these rules cannot describe
    kFromSp,     // CFA = rsp + 8 * words
    kFromBp,     // CFA = rbp + 8 * words
    kRealigned,  // CFA = *(rbp - 8 * words), and the caller's rbp is at *rbp
    kSignal,     // rsp points to the ucontext_t of the interrupted code
  };
  static constexpr std::int64_t kMostWords = (1 << 21) - 1;
  static constexpr std::int64_t kMostBpSlot = 255;

  Kind kind : 3 = kLast;
  std::uint32_t words : 21 = 0;
  std::uint32_t bp_slot : 8 = 0;  // the caller's rbp is this many words below the CFA; 0 if it is still in rbp
};

// Reads the rule from the .eh_frame of the object that holds the instruction. Its kind is kLast if there is none. Takes
// no lock, and does not call malloc.
FrameRule find_frame_rule(const std::byte* instruction);

}  // namespace spaces::debug
