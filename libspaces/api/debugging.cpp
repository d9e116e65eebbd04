// The calls that only debug chunks answer.
#include "api/entry.hpp"
#include "debug/checks/leak_check.hpp"
#include "debug/chunk/debug_chunk.hpp"
#include "debug/output/printer.hpp"

namespace spaces::api {
namespace {

debug::DebugChunk* debug_chunk_of(Call& call) {
  Chunk* const chunk = chunk_of(call);
  if (chunk == nullptr || chunk->engine() == Chunk::Engine::kDebug) return debug::DebugChunk::from(chunk);
  Fault fault;
  chunk->describe(fault.set(SPACES_ERR_UNSUPPORTED)
                  << "this call is for a chunk made with SPACES_CHUNK_DEBUG, not for ");
  report(call, fault);
  return nullptr;
}

[[gnu::noinline]] std::size_t check_leaks(SpacesChunk chunk, const std::byte* stack_pointer, const void* caller) {
  Call call{.function = "spaces_chunk_check_leaks", .chunk = chunk, .caller = as_bytes(caller)};
  if (debug_chunk_of(call) == nullptr) return SPACES_ERROR_RET;
  Fault fault;
  const std::optional<std::size_t> leaked = debug::report_leaks({chunk, stack_pointer}, call, fault);
  if (!leaked) report(call, fault);
  return leaked.value_or(SPACES_ERROR_RET);
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

size_t spaces_chunk_check_leaks(SpacesChunk chunk) {
  const size_t leaked = check_leaks(chunk, spaces::debug::save_registers(), __builtin_return_address(0));
  spaces::debug::keep_frame();
  return leaked;
}

int spaces_chunk_debug_stats(SpacesChunk chunk, SpacesDebugStats* stats) {
  Call call{.function = __func__, .chunk = chunk};
  spaces::debug::DebugChunk* const found = debug_chunk_of(call);
  if (found == nullptr) return 0;
  return fill_stats(call, stats, "SpacesDebugStats", [&] { return found->debug_stats(); });
}

void spaces_print_report(const SpacesErrorInfo* err) {
  if (err != nullptr) spaces::debug::printer::print_report(*err);
}
