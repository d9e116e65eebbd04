// Which suites run on which kinds of chunk.
#include "conformance/any_chunk.hpp"

namespace spaces::test {
namespace {

std::string name_of_kind(const testing::TestParamInfo<Kind>& info) {
  constexpr std::array kNames{"Private", "Serialized", "Default", "Shared", "File", "Area"};
  return kNames.at(static_cast<std::size_t>(info.param));
}

using enum Kind;
using testing::Values;

INSTANTIATE_TEST_SUITE_P(, EveryKind, Values(kPrivate, kSerialized, kDefault, kShared, kFile, kArea), name_of_kind);
INSTANTIATE_TEST_SUITE_P(, HeapKinds, Values(kPrivate, kSerialized, kDefault), name_of_kind);
INSTANTIATE_TEST_SUITE_P(, PrivateKinds, Values(kPrivate, kSerialized), name_of_kind);
INSTANTIATE_TEST_SUITE_P(, RegionKinds, Values(kShared, kFile, kArea), name_of_kind);

}  // namespace
}  // namespace spaces::test
