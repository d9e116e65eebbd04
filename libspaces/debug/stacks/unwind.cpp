#include "debug/stacks/unwind.hpp"

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cstdint>

#include "base/options.hpp"
#include "debug/stacks/frame_rule.hpp"
#include "heap/pages/system.hpp"
#include "shm/cell.hpp"
#include "shm/memory.hpp"

namespace spaces::debug {
namespace {

using namespace base;  // NOLINT(google-build-using-namespace)
using heap::kPage;
using Word = std::uintptr_t;

// A cache entry is one word, so threads share the cache without a lock. Its index and its tag together determine the
// return address.
struct CachedRule {
  std::uint32_t tag;
  FrameRule rule;
};
constexpr unsigned kIndexBits = 15;
alignas(kPage) constinit std::array<shm::Cell<std::uint64_t>, std::size_t{1} << kIndexBits> cache{};

FrameRule rule_before(Word return_address) {
  const auto tag = static_cast<std::uint32_t>(return_address >> kIndexBits);
  shm::Cell<std::uint64_t>& entry = cache[(return_address ^ tag) % cache.size()];
  auto cached = std::bit_cast<CachedRule>(entry.load());
  if (cached.tag != tag) [[unlikely]] {
    cached = {tag, find_frame_rule(reinterpret_cast<const std::byte*>(return_address - 1))};
    entry.store(std::bit_cast<std::uint64_t>(cached));
  }
  return cached.rule;
}

// The pages of its stack that a thread has found readable. A smashed stack or a wrong table must end the backtrace, not
// the program. Asking pthreads for the bounds would call malloc, and would be wrong on a coroutine's stack.
class ReadableStack {
 public:
  // Returns the word at the address, or 0 if it cannot be read.
  __attribute__((no_sanitize("address", "thread"))) Word load(Word address) {
    if (address % sizeof(Word) != 0 || (address - low_ >= size_ && !extend_to(align_down(address, kPage)))) return 0;
    return *reinterpret_cast<const Word*>(address);
  }

 private:
  static bool are_readable(Word low, Word high) {
    while (low < high && is_readable(reinterpret_cast<const std::byte*>(low))) low += kPage;
    return low >= high;
  }

  [[gnu::noinline]] bool extend_to(Word page) {
    if (!is_readable(reinterpret_cast<const std::byte*>(page))) return false;
    const Word low = std::min(low_, page);
    const Word high = std::max(low_ + size_, page + kPage);
    const bool joins = high - low - size_ <= kMiB && are_readable(low, low_) && are_readable(low_ + size_, high);
    low_ = joins ? low : page;
    size_ = joins ? high - low : kPage;
    return true;
  }

  Word low_ = 0;
  std::size_t size_ = 0;
};
constinit thread_local ReadableStack stack;

struct Frame {
  Word pc;
  Word sp;
  Word bp;

  // Steps to the caller's frame. Returns false if there is none.
  [[gnu::always_inline]] bool step() {
    const FrameRule rule = rule_before(pc);
    const Word offset = rule.words * sizeof(Word);
    Word cfa = sp + offset;
    if (rule.kind != FrameRule::kFromSp) {
      if (rule.kind == FrameRule::kLast) return false;
      if (rule.kind == FrameRule::kSignal) return leave_handler();
      cfa = rule.kind == FrameRule::kFromBp ? bp + offset : stack.load(bp - offset);
      if (rule.kind == FrameRule::kRealigned) bp = stack.load(bp);
    }
    if (cfa <= sp) return false;
    if (rule.bp_slot != 0) bp = stack.load(cfa - rule.bp_slot * sizeof(Word));
    sp = cfa;
    pc = stack.load(cfa - sizeof(Word));
    return pc != 0;
  }

  bool leave_handler() {
    const Word saved = sp + offsetof(ucontext_t, uc_mcontext.gregs);
    pc = stack.load(saved + REG_RIP * sizeof(Word)) + 1;
    bp = stack.load(saved + REG_RBP * sizeof(Word));
    sp = stack.load(saved + REG_RSP * sizeof(Word));
    return sp != 0;
  }
};

Backtrace collect(Frame frame) {
  const std::size_t depth = Options::get(Option::kDebugDepth);
  Backtrace trace;
  while (trace.depth < depth) {
    trace.slots[trace.depth++] = reinterpret_cast<const std::byte*>(frame.pc);
    if (trace.depth < depth && !frame.step()) break;
  }
  return trace;
}

}  // namespace

[[gnu::noinline]] Backtrace backtrace_from(const std::byte* caller) {
  constexpr int kMostOwnFrames = 16;
  Frame here{};
  asm volatile("mov %%rbp, %2; mov %%rsp, %1; lea 0(%%rip), %0" : "=a"(here.pc), "=d"(here.sp), "=c"(here.bp));
  Frame frame = here;
  for (int own = 0; own < kMostOwnFrames && frame.pc != address_bits(caller) && frame.step();) ++own;
  Backtrace trace = collect(frame.pc == address_bits(caller) ? frame : here);
  asm volatile("");  // prevents a tail call, which would pop the frame that `here` describes
  return trace;
}

Backtrace backtrace_from(const ucontext_t& context) {
  const auto saved = [&](int name) { return static_cast<Word>(context.uc_mcontext.gregs[name]); };
  return collect({saved(REG_RIP) + 1, saved(REG_RSP), saved(REG_RBP)});
}

void forget_frame_rules() {
  const heap::system::KeepErrno keep;
  if (shm::discard_private(std::as_writable_bytes(std::span(cache)))) return;
  for (shm::Cell<std::uint64_t>& entry : cache) entry.store(0);  // the program has locked its memory
}

// rt_sigprocmask reads the signal set before it checks the request. With an invalid request it changes nothing, and
// fails with EFAULT if the address is unreadable and with EINVAL otherwise.
bool is_readable(const std::byte* address) {
  constexpr int kNoSuchRequest = -1;
  const heap::system::KeepErrno keep;
  const Word word = align_down(address_bits(address), sizeof(Word));
  return word != 0 && syscall(SYS_rt_sigprocmask, kNoSuchRequest, word, nullptr, sizeof(Word)) != 0 && errno == EINVAL;
}

}  // namespace spaces::debug
