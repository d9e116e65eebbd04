#pragma once

namespace spaces::heap {

template <typename T>
struct Links {
  T* previous = nullptr;
  T* next = nullptr;
};

// An intrusive doubly linked list, through the `kLinks` of its items. It is one pointer, and all zeros is an empty
// list.
template <typename T, Links<T> T::*kLinks>
class List {
 public:
  [[nodiscard]] T* first() const { return first_; }
  static T* after(const T& item) { return (item.*kLinks).next; }

  void push(T& item) {
    item.*kLinks = {.next = first_};
    if (first_ != nullptr) (first_->*kLinks).previous = &item;
    first_ = &item;
  }

  void remove(T& item) {
    const Links<T> links = item.*kLinks;
    (&item == first_ ? first_ : (links.previous->*kLinks).next) = links.next;
    if (links.next != nullptr) (links.next->*kLinks).previous = links.previous;
  }

  T* pop() {
    T* const item = first_;
    if (item != nullptr) remove(*item);
    return item;
  }

  // `visit` may remove the item that it is given.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (T *item = first_, *next = nullptr; item != nullptr; item = next) {
      next = after(*item);
      visit(*item);
    }
  }

 private:
  T* first_ = nullptr;
};

}  // namespace spaces::heap
