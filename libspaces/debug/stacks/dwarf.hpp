#pragma once

#include <cstdint>

// The constants that the debug heap needs from the DWARF standard and from its extension for .eh_frame.
namespace spaces::debug::dwarf {

// The DW_CFA_ constants. kAdvanceLoc, kOffset and kRestore carry an operand in their low six bits.
enum FrameInstruction : std::uint8_t {
  kNop = 0x00,
  kAdvanceLoc1 = 0x02,
  kAdvanceLoc2 = 0x03,
  kAdvanceLoc4 = 0x04,
  kOffsetExtended = 0x05,
  kRestoreExtended = 0x06,
  kUndefined = 0x07,
  kSameValue = 0x08,
  kRegister = 0x09,
  kRememberState = 0x0a,
  kRestoreState = 0x0b,
  kDefCfa = 0x0c,
  kDefCfaRegister = 0x0d,
  kDefCfaOffset = 0x0e,
  kDefCfaExpression = 0x0f,
  kExpression = 0x10,
  kOffsetExtendedSf = 0x11,
  kDefCfaSf = 0x12,
  kDefCfaOffsetSf = 0x13,
  kValOffset = 0x14,
  kValOffsetSf = 0x15,
  kValExpression = 0x16,
  kGnuArgsSize = 0x2e,
  kAdvanceLoc = 0x40,
  kOffset = 0x80,
  kRestore = 0xc0,
};

// The DW_EH_PE_ constants. The low four bits give a number's format, and the others what it is relative to.
enum PointerEncoding : std::uint8_t {
  kAbsptr = 0x00,
  kUleb128 = 0x01,
  kUdata2 = 0x02,
  kUdata4 = 0x03,
  kSdata4 = 0x0b,
  kDatarel = 0x30,
};

// The DW_OP_ constants.
enum Operation : std::uint8_t { kDeref = 0x06, kBreg6 = 0x76 };
// The DW_TAG_ constants.
enum Tag : int { kInlinedSubroutine = 0x1d, kNamespace = 0x39 };
// The DW_AT_ constants.
enum AttributeName : unsigned { kCallFile = 0x58, kCallLine = 0x59, kLinkageName = 0x6e };

}  // namespace spaces::debug::dwarf
