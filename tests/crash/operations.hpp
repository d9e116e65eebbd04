#pragma once

#include <string_view>
#include <vector>

#include "scene.hpp"

namespace spaces::test {

using Step = void (*)(Scene&);
using Condition = bool (*)(const Scene&);

// Something that a victim does, and is killed in.
struct Operation {
  std::string_view name;
  Step stage;                          // by the survivor, before the victim is forked
  Step prepare;                        // by the victim
  Step act;                            // by the victim, traced
  Condition passes_through = nullptr;  // a state that shows that the act does what the name says

  // A first victim, for operations that clean up after one. It prepares and acts just before the second acts, and is
  // killed at the first instruction at which `dies_when` holds.
  struct Forerunner {
    Step prepare = nullptr;
    Step act = nullptr;
    Condition dies_when = nullptr;
  } forerunner{};
};

const std::vector<Operation>& all_operations();

}  // namespace spaces::test
