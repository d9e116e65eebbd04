#include "region/pages/page_lock.hpp"

#include "region/pages/repair.hpp"

namespace spaces::region {

PageLock::PageLock(const Mapping& mapping, const Wait& wait) : Guard(mapping, wait) {
  if (is_held() && needs_repair()) repair(*this);
}

}  // namespace spaces::region
