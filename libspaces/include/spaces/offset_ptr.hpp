// Part of spaces_boost.hpp: the pointer of offset_allocator.
#ifndef SPACES_OFFSET_PTR_HPP
#define SPACES_OFFSET_PTR_HPP

#include <boost/interprocess/offset_ptr.hpp>
#include <cstddef>
#include <memory>
#include <type_traits>

namespace spaces {

/// @addtogroup spaces-cpp
/// @{

/// A pointer that stores the distance to its target, so that it stays valid wherever its chunk is mapped. It derives
/// from boost::interprocess::offset_ptr and has the same bytes, but is quicker to follow and to copy. It converts,
/// compares and does arithmetic as a plain pointer does, and never throws.
template <typename T>
class offset_ptr : public boost::interprocess::offset_ptr<T> {
  template <typename U>
  using Boosts = boost::interprocess::offset_ptr<U>;
  template <typename U>
  using IfConverts = std::enable_if_t<std::is_convertible_v<U*, T*>, bool>;
  template <typename U>
  using IfOnlyCasts = std::enable_if_t<!std::is_convertible_v<U*, T*> && std::is_convertible_v<T*, U*>, bool>;

 public:
  template <typename U>
  using rebind = offset_ptr<U>;
  using other = offset_ptr;  // Boost takes this for the result of a rebind
  using typename Boosts<T>::reference;

  // NOLINTBEGIN(google-explicit-constructor): it converts as a pointer does
  offset_ptr() noexcept = default;
  offset_ptr(T* target) noexcept { point_at(target); }
  template <typename U, IfConverts<U> = true>
  offset_ptr(U* target) noexcept : offset_ptr(static_cast<T*>(target)) {}
  offset_ptr(const offset_ptr& from) noexcept : offset_ptr(from.get()) {}
  template <typename U, IfConverts<U> = true>
  offset_ptr(const Boosts<U>& from) noexcept : offset_ptr(target_of(from)) {}
  template <typename U, IfOnlyCasts<U> = true>
  explicit offset_ptr(const Boosts<U>& from) noexcept : offset_ptr(static_cast<T*>(target_of(from))) {}
  // NOLINTEND(google-explicit-constructor)

  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it reads first
  offset_ptr& operator=(const offset_ptr& from) noexcept {
    point_at(from.get());
    return *this;
  }
  offset_ptr& operator=(T* target) noexcept {
    point_at(target);
    return *this;
  }

  /// Makes a pointer to `target`, for std::pointer_traits.
  static offset_ptr pointer_to(reference target) noexcept { return std::addressof(target); }

  /// Gives the target's address in this process, or null.
  [[nodiscard]] T* get() const noexcept { return target_of(*this); }
  T* operator->() const noexcept { return get(); }
  reference operator*() const noexcept { return *get(); }
  reference operator[](std::ptrdiff_t index) const noexcept { return get()[index]; }

  offset_ptr& operator+=(std::ptrdiff_t count) noexcept {
    return static_cast<offset_ptr&>(Boosts<T>::operator+=(count));
  }
  offset_ptr& operator-=(std::ptrdiff_t count) noexcept { return *this += -count; }
  offset_ptr& operator++() noexcept { return *this += 1; }
  offset_ptr& operator--() noexcept { return *this -= 1; }
  offset_ptr operator++(int) noexcept { return ++*this - 1; }
  offset_ptr operator--(int) noexcept { return --*this + 1; }
  friend offset_ptr operator+(const offset_ptr& start, std::ptrdiff_t count) noexcept { return start.get() + count; }
  friend offset_ptr operator+(std::ptrdiff_t count, const offset_ptr& start) noexcept { return start.get() + count; }
  friend offset_ptr operator-(const offset_ptr& start, std::ptrdiff_t count) noexcept { return start.get() - count; }

  // Templates, so that a comparison with any other kind of pointer is left to Boost.
  template <typename U>
  std::ptrdiff_t operator-(const offset_ptr<U>& start) const noexcept {
    return get() - start.get();
  }
  template <typename U>
  bool operator==(const offset_ptr<U>& that) const noexcept {
    return get() == that.get();
  }
  template <typename U>
  bool operator!=(const offset_ptr<U>& that) const noexcept {
    return get() != that.get();
  }

 private:
  // Boost handles null by masking, which the compiler cannot see through, so each temporary copy costs a chain of
  // arithmetic. Here each call into Boost follows a test for null. The masks are then constants, and copies cancel.
  template <typename U>
  static U* target_of(const Boosts<U>& pointer) noexcept {
    if (!pointer) return nullptr;
    U* target = pointer.get();
    // The target is worked out from the pointer's own address, and must not be taken for a part of the same object.
    __asm__("" : "+r"(target));
    if (target == nullptr) __builtin_unreachable();
    return target;
  }

  void point_at(T* target) noexcept {
    if (target == nullptr) {
      Boosts<T>::operator=(static_cast<T*>(nullptr));
    } else if (!Boosts<T>::operator=(target)) {
      __builtin_unreachable();
    }
  }
};

/// @}

}  // namespace spaces

// A tree's node keeps its colour in a pointer, as it does with Boost's own: the nodes of the two are laid out alike.
namespace boost::intrusive {

template <std::size_t kAlignment>
struct max_pointer_plus_bits<spaces::offset_ptr<void>, kAlignment>
    : max_pointer_plus_bits<interprocess::offset_ptr<void>, kAlignment> {};

template <typename T, std::size_t kBits>
struct pointer_plus_bits<spaces::offset_ptr<T>, kBits> : pointer_plus_bits<interprocess::offset_ptr<T>, kBits> {
  using pointer = spaces::offset_ptr<T>;

  static pointer get_pointer(const pointer& marked) noexcept {
    return pointer_plus_bits<interprocess::offset_ptr<T>, kBits>::get_pointer(marked);
  }
};

}  // namespace boost::intrusive

#endif
