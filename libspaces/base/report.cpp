#include "base/report.hpp"

#include <unistd.h>

#include <cstdlib>

#include "base/per_thread.hpp"
#include "shm/cell.hpp"
#include "shm/process.hpp"

namespace spaces::base {
namespace {

struct LastMessage {
  Text text;

  void on_thread_exit() { text.clear(); }
};

constinit shm::Cell<SpacesErrorFn> installed_handler{spaces_default_error_handler};
constinit thread_local SpacesErrorCode last_code = SPACES_OK;
constinit thread_local unsigned errors_recorded = 0;
constinit thread_local bool in_handler = false;

void abort_on_misuse(const Call& call, const Fault& fault) {
  const SpacesErrorCode code = primary_code(fault.code);
  if (code != SPACES_ERR_DOUBLE_FREE && code != SPACES_ERR_BAD_POINTER) return;
  Text line;
  write_text(STDERR_FILENO, (line << "spaces: " << call.function << ": " << fault.message.view() << "\n").view());
  std::abort();
}

}  // namespace

void record(const Fault& fault) {
  last_code = fault.code;
  ++errors_recorded;
  if (auto* const last = PerThread<LastMessage>::mine()) {
    last->value.text.clear();
    last->value.text << fault.message.view();
  }
}

bool would_reach_users_handler() {
  const SpacesErrorFn handler = installed_handler.load();
  return handler != nullptr && handler != spaces_default_error_handler && !in_handler;
}

bool report(Call& call, const Fault& fault, const SpacesErrorInfo* evidence) {
  record(fault);
  if (fault.code == SPACES_ERR_TIMEOUT) return false;  // the caller asked for this answer
  const SpacesErrorFn handler = installed_handler.load();
  if (call.is_malloc_family && (handler == nullptr || handler == spaces_default_error_handler)) {
    abort_on_misuse(call, fault);
    return false;
  }
  if (handler == nullptr || in_handler || fault.is_delivered) return false;

  SpacesErrorInfo info = evidence != nullptr ? *evidence : SpacesErrorInfo{};
  info.errorCode = primary_code(fault.code);
  info.exactCode = fault.code;
  info.message = fault.message.c_str();
  info.function = call.function;
  info.chunk = call.found_in != nullptr ? call.found_in : call.chunk;
  info.argChunk = call.chunk;
  info.argPtr = const_cast<std::byte*>(call.pointer);
  info.argSize = call.size;
  info.argFlags = call.flags;
  info.argCount = call.count;
  info.argBuf = call.buffer;
  if (info.callStack[0] == nullptr) info.callStack[0] = const_cast<std::byte*>(call.caller);
  info.passCount = ++call.failures;
  info.corruptAddr = const_cast<std::byte*>(fault.corrupt_address);
  info.threadID = pthread_self();
  info.pid = static_cast<unsigned long>(shm::this_pid());

  const unsigned recorded = errors_recorded;
  in_handler = true;
  const bool retry = handler(&info) != 0;
  in_handler = false;
  if (errors_recorded != recorded) record(fault);  // a call inside the handler failed
  return retry;
}

SpacesErrorCode last_error() { return last_code; }

const char* last_error_message() {
  const auto* const last = PerThread<LastMessage>::mine();
  return last != nullptr ? last->value.text.c_str() : spaces_strerror(last_code);
}

SpacesErrorFn error_handler() { return installed_handler.load(); }

SpacesErrorFn set_error_handler(SpacesErrorFn handler) { return installed_handler.exchange(handler); }

void leave_error_handler() { in_handler = false; }

}  // namespace spaces::base
