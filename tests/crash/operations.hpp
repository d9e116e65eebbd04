#pragma once

#include <string_view>
#include <vector>

#include "fixture.hpp"

namespace spaces::test {

using Step = void (*)(Fixture&);
using Condition = bool (*)(const Fixture&);

// An operation during which a victim is killed.
struct Operation {
  std::string_view name;
  Step stage;                          // run by the survivor, before the victim is forked
  Step prepare;                        // run by the victim
  Step act;                            // run by the victim, and traced
  Condition passes_through = nullptr;  // a state that shows that the act does what the name says

  // A first victim, for operations that clean up after one. It prepares and acts just before the second acts, and is
  // killed at the first instruction at which `dies_when` holds.
  struct FirstVictim {
    Step prepare = nullptr;
    Step act = nullptr;
    Condition dies_when = nullptr;
  } first_victim{};

  Step after_repair = nullptr;  // run by the survivor, to show that what the victim began can still be done
};

// Victims in their own PID namespaces have some more operations than the others.
std::vector<Operation> all_operations(ChildNamespace victims);

}  // namespace spaces::test
