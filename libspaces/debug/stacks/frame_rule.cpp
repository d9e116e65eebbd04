#include "debug/stacks/frame_rule.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <span>
#include <string_view>

#include "debug/stacks/dwarf.hpp"

namespace spaces::debug {
namespace {

// DWARF's numbers for the registers of x86-64.
constexpr std::uint64_t kRbp = 6;
constexpr std::uint64_t kRsp = 7;
constexpr std::uint64_t kReturnAddress = 16;

struct Reader {
  const std::byte* at;

  template <typename T>
  T fixed() {
    T value;
    std::memcpy(&value, at, sizeof value);
    at += sizeof value;
    return value;
  }
  std::uint8_t byte() { return fixed<std::uint8_t>(); }

  std::uint64_t uleb() {
    std::uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
      const std::uint8_t next = byte();
      value |= std::uint64_t{next & 0x7fU} << (shift % 64);
      if (next < 0x80) return value;
    }
  }
  std::int64_t sleb() {
    const std::byte* const start = at;
    const std::uint64_t value = uleb();
    const auto unused = std::max<std::ptrdiff_t>(64 - 7 * (at - start), 0);
    return static_cast<std::int64_t>(value << unused) >> unused;
  }
  std::int64_t offset() { return static_cast<std::int64_t>(uleb()); }

  // Reads a number in one of the DW_EH_PE_ formats, without adding the base that it is relative to.
  std::int64_t encoded(std::uint8_t encoding) {
    switch (encoding & 0x07U) {
      case dwarf::kUleb128:
        return sleb();
      case dwarf::kUdata2:
        return fixed<std::int16_t>();
      case dwarf::kUdata4:
        return fixed<std::int32_t>();
      default:
        return fixed<std::int64_t>();
    }
  }

  // Skips a length and that many bytes, and returns a reader of the skipped bytes.
  Reader block() {
    const std::uint64_t length = uleb();
    at += length;
    return {at - length};
  }
};

// A common information entry (CIE) holds what the frame descriptions (FDEs) of many functions share.
struct Cie {
  std::uint64_t code_factor = 1;
  std::int64_t data_factor = 0;
  std::uint8_t address_encoding = dwarf::kAbsptr;
  bool has_augmentation = false;
  bool is_signal_frame = false;
  std::span<const std::byte> program;
};

Cie read_cie(Reader reader) {
  const auto length = reader.fixed<std::uint32_t>();
  const std::byte* const end = reader.at + length;
  reader.at += sizeof(std::uint32_t) + 1;  // its id and version
  const std::string_view letters = reinterpret_cast<const char*>(reader.at);
  reader.at += letters.size() + 1;

  Cie cie{.code_factor = reader.uleb(), .data_factor = reader.sleb(), .program = {}};
  reader.uleb();  // the return address's column
  cie.has_augmentation = letters.starts_with('z');
  if (cie.has_augmentation) {
    Reader data = reader.block();
    for (const char letter : letters) {
      if (letter == 'R') cie.address_encoding = data.byte();
      if (letter == 'P') data.encoded(data.byte());
      if (letter == 'L') data.byte();
      if (letter == 'S') cie.is_signal_frame = true;
    }
  }
  cie.program = {reader.at, end};
  return cie;
}

// Runs call-frame programs up to one instruction. It tracks only the CFA, rbp and the return address.
class Interpreter {
 public:
  Interpreter(const Cie& cie, std::uint64_t target) : cie_(cie), target_(target) {}

  void run(std::span<const std::byte> program) {
    for (Reader reader{program.data()}; reader.at < program.data() + program.size() && location_ <= target_;) {
      step(reader);
    }
  }

  [[nodiscard]] FrameRule rule() const {
    const std::int64_t words = row_.cfa_offset / 8;
    const std::int64_t bp_slot = row_.bp_offset / -8;
    if (!row_.has_caller || words < 0 || words > FrameRule::kMostWords) return {};
    if (bp_slot < 0 || bp_slot > FrameRule::kMostBpSlot) return {};
    return {row_.kind, static_cast<std::uint32_t>(words & FrameRule::kMostWords), static_cast<std::uint8_t>(bp_slot)};
  }

 private:
  struct Row {
    FrameRule::Kind kind = FrameRule::kLast;
    std::int64_t cfa_offset = 0;
    std::int64_t bp_offset = 0;
    bool has_caller = true;
  };

  void advance(std::uint64_t delta) { location_ += delta * cie_.code_factor; }
  void base_on(std::uint64_t column) {
    row_.kind = column == kRsp ? FrameRule::kFromSp : column == kRbp ? FrameRule::kFromBp : FrameRule::kLast;
  }
  void save(std::uint64_t column, std::int64_t factored) {
    if (column == kRbp) row_.bp_offset = factored * cie_.data_factor;
  }
  // Understands only the expression that compilers emit for a function that realigns its stack.
  void base_on_expression(Reader expression) {
    row_.kind = FrameRule::kLast;
    if (expression.byte() != dwarf::kBreg6) return;
    row_.cfa_offset = -expression.sleb();
    if (expression.byte() == dwarf::kDeref) row_.kind = FrameRule::kRealigned;
  }

  void step(Reader& reader) {
    const std::uint8_t opcode = reader.byte();
    const std::uint8_t operand = opcode & 0x3fU;
    switch (opcode < dwarf::kAdvanceLoc ? opcode : opcode - operand) {
      case dwarf::kAdvanceLoc:
        return advance(operand);
      case dwarf::kAdvanceLoc1:
        return advance(reader.byte());
      case dwarf::kAdvanceLoc2:
        return advance(reader.fixed<std::uint16_t>());
      case dwarf::kAdvanceLoc4:
        return advance(reader.fixed<std::uint32_t>());
      case dwarf::kOffset:
        return save(operand, reader.offset());
      case dwarf::kRestore:
        return save(operand, 0);
      case dwarf::kDefCfa:
        base_on(reader.uleb());
        [[fallthrough]];
      case dwarf::kDefCfaOffset:
        row_.cfa_offset = reader.offset();
        return;
      case dwarf::kDefCfaSf:
        base_on(reader.uleb());
        [[fallthrough]];
      case dwarf::kDefCfaOffsetSf:
        row_.cfa_offset = reader.sleb() * cie_.data_factor;
        return;
      case dwarf::kDefCfaRegister:
        return base_on(reader.uleb());
      case dwarf::kDefCfaExpression:
        return base_on_expression(reader.block());
      case dwarf::kRememberState:
        remembered_[depth_++ % remembered_.size()] = row_;
        return;
      case dwarf::kRestoreState:
        row_ = remembered_[--depth_ % remembered_.size()];
        return;
      case dwarf::kNop:
        return;
      default:
        return step_on_column(opcode, reader.uleb(), reader);
    }
  }

  void step_on_column(std::uint8_t opcode, std::uint64_t column, Reader& reader) {
    switch (opcode) {
      case dwarf::kOffsetExtended:
        return save(column, reader.offset());
      case dwarf::kOffsetExtendedSf:
        return save(column, reader.sleb());
      case dwarf::kUndefined:
        if (column == kReturnAddress) row_.has_caller = false;
        return;
      case dwarf::kRestoreExtended:
      case dwarf::kSameValue:
        return save(column, 0);
      case dwarf::kRegister:
      case dwarf::kValOffset:
      case dwarf::kValOffsetSf:
        reader.uleb();
        return;
      case dwarf::kExpression:
      case dwarf::kValExpression:
        reader.block();
        return;
      case dwarf::kGnuArgsSize:
        return;
      default:
        row_.has_caller = false;
        location_ = target_ + 1;
    }
  }

  const Cie& cie_;
  std::uint64_t target_;  // an offset from the start of the function, as location_ is
  std::uint64_t location_ = 0;
  Row row_;
  std::array<Row, 8> remembered_;
  std::size_t depth_ = 0;
};

// The .eh_frame_hdr section as every linker writes it. A sorted table follows, whose entries are offsets from the start
// of the section.
struct EhFrameHeader {
  struct Entry {
    std::int32_t function;
    std::int32_t fde;
  };

  std::uint8_t version;
  std::uint8_t frames_encoding;
  std::uint8_t count_encoding;
  std::uint8_t entry_encoding;
  std::int32_t frames;
  std::uint32_t count;

  [[nodiscard]] std::span<const Entry> entries() const {
    const bool is_usual = version == 1 && (frames_encoding & 0x07U) == dwarf::kUdata4 &&
                          count_encoding == dwarf::kUdata4 && entry_encoding == (dwarf::kDatarel | dwarf::kSdata4);
    return {reinterpret_cast<const Entry*>(this + 1), is_usual ? count : 0};
  }
};

}  // namespace

FrameRule find_frame_rule(const std::byte* instruction) {
  dl_find_object object;
  if (_dl_find_object(const_cast<std::byte*>(instruction), &object) != 0 || object.dlfo_eh_frame == nullptr) return {};
  const auto* const origin = static_cast<const std::byte*>(object.dlfo_eh_frame);
  const std::span<const EhFrameHeader::Entry> entries =
      static_cast<const EhFrameHeader*>(object.dlfo_eh_frame)->entries();
  const auto after = std::ranges::upper_bound(entries, instruction - origin, {}, &EhFrameHeader::Entry::function);
  if (after == entries.begin()) return {};

  Reader reader{origin + after[-1].fde};
  const auto length = reader.fixed<std::uint32_t>();
  const std::byte* const body = reader.at;
  const Cie cie = read_cie({body - reader.fixed<std::uint32_t>()});
  reader.encoded(cie.address_encoding);  // skips the function's start, which the table gave
  const std::ptrdiff_t target = instruction - origin - after[-1].function;
  if (target >= reader.encoded(cie.address_encoding)) return {};
  if (cie.is_signal_frame) return {.kind = FrameRule::kSignal};
  if (cie.has_augmentation) reader.block();

  Interpreter interpreter(cie, static_cast<std::uint64_t>(target));
  interpreter.run(cie.program);
  interpreter.run({reader.at, body + length});
  return interpreter.rule();
}

}  // namespace spaces::debug
