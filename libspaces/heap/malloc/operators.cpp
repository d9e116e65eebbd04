#include "heap/malloc/operators.hpp"

#include <dlfcn.h>

#include <array>
#include <cstddef>

#include "shm/cell.hpp"

namespace spaces::heap::operators {
namespace {

enum class Answer : std::uint8_t { kUnknown, kYes, kNo };

// In the order of Form.
constexpr std::array kSymbols{"_Znwm",  "_Znam",  "_ZnwmSt11align_val_t",  "_ZnamSt11align_val_t",
                              "_ZdlPv", "_ZdaPv", "_ZdlPvSt11align_val_t", "_ZdaPvSt11align_val_t"};

constinit std::array<shm::Cell<void*>, kSymbols.size()> definitions{};
constinit shm::Cell<Answer> answer;

const link_map* object_of(void* address) {
  dl_find_object found;
  return _dl_find_object(address, &found) == 0 ? found.dlfo_link_map : nullptr;
}

// Threads that race here store the same values.
[[gnu::cold, gnu::noinline]] void look_up() {
  bool any = false;
  for (std::size_t form = 0; form < kSymbols.size(); ++form) {
    void* const definition = dlsym(RTLD_DEFAULT, kSymbols[form]);
    definitions[form].store(definition);
    any = any || (definition != nullptr && object_of(definition) != object_of(&answer));
  }
  answer.store(any ? Answer::kYes : Answer::kNo);
}

}  // namespace

bool are_replaced() {
  if (answer.load() == Answer::kUnknown) look_up();
  return answer.load() == Answer::kYes;
}

void* definition_of(Form form) { return definitions[static_cast<std::size_t>(form)].load(); }

}  // namespace spaces::heap::operators
