#include "heap/pages/run_table.hpp"

#include "base/options.hpp"
#include "heap/pages/page_map.hpp"

namespace spaces::heap {
namespace {

bool may_join(const Span& first, const Span& second) {
  if (!first.ends_mapping) return true;
  return first.source == Source::kKernel && second.source == Source::kKernel && Options::is_on(Option::kCoalesceAllocs);
}

}  // namespace

Span* RunTable::new_descriptor(std::size_t size) {
  // A free descriptor has a null owner and is kUnused. The caller sets the other fields.
  auto* const span = reinterpret_cast<Span*>(descriptors_.allocate(size));
  if (span != nullptr) span->descriptor_size = static_cast<std::uint32_t>(size);
  return span;
}

void RunTable::drop_descriptor(Span& span) {
  span.state = Span::State::kUnused;
  descriptors_.free(reinterpret_cast<std::byte*>(&span), span.descriptor_size);
}

Span* RunTable::neighbour_before(const Span& run, Span::State state) {
  Span* const other = PageMap::span_at(run.start - kPage);
  return other != nullptr && other->state == state && may_join(*other, run) ? other : nullptr;
}

Span* RunTable::neighbour_after(const Span& run, Span::State state) {
  Span* const other = PageMap::span_at(run.end());
  return other != nullptr && other->state == state && may_join(run, *other) ? other : nullptr;
}

void RunTable::link(Span& run) {
  PageMap::set_ends(run.range(), &run);
  set_of(run).insert(run);
}

void RunTable::unlink(Span& run) {
  set_of(run).remove(run);
  PageMap::set_ends(run.range(), nullptr);
}

Span& RunTable::insert(Span& run, Span::State state) {
  Span* joined = &run;
  if (Span* const after = neighbour_after(run, state)) {
    unlink(*after);
    append(run, *after);
  }
  if (Span* const before = neighbour_before(run, state)) {
    unlink(*before);
    append(*before, run);
    joined = before;
  }
  joined->state = state;
  link(*joined);
  return *joined;
}

void RunTable::cut_front(Span& run, std::size_t size, Span& front) {
  unlink(run);
  split_front(run, size, front);
  run.size != 0 ? link(run) : drop_descriptor(run);
}

void RunTable::split_front(Span& run, std::size_t size, Span& front) {
  front.start = run.start;
  front.size = size;
  front.source = run.source;
  front.dirty_size = std::min(run.dirty_size, size);
  front.begins_mapping = run.begins_mapping;
  front.ends_mapping = run.ends_mapping && size == run.size;
  run.start += size;
  run.size -= size;
  run.dirty_size -= front.dirty_size;
  run.begins_mapping = false;
}

void RunTable::split_back(Span& run, std::size_t size, Span& back) {
  run.size -= size;
  back.start = run.end();
  back.size = size;
  back.source = run.source;
  back.dirty_size = run.dirty_size - std::min(run.dirty_size, run.size);
  back.begins_mapping = false;
  back.ends_mapping = run.ends_mapping;
  run.dirty_size -= back.dirty_size;
  run.ends_mapping = false;
}

void RunTable::append(Span& run, Span& next) {
  if (next.dirty_size != 0) run.dirty_size = run.size + next.dirty_size;
  run.size += next.size;
  run.ends_mapping = next.ends_mapping;
  drop_descriptor(next);
}

}  // namespace spaces::heap
