// Containers for a chunk that is SPACES_CHUNK_RELOCATABLE: they hold offsets, so each process may map it anywhere.
// Needs Boost's headers, and none of its libraries.
#ifndef SPACES_BOOST_HPP
#define SPACES_BOOST_HPP

#include <boost/container/map.hpp>
#include <boost/container/scoped_allocator.hpp>
#include <boost/container/string.hpp>
#include <boost/container/vector.hpp>

#include "spaces.hpp"
#include "spaces/offset_ptr.hpp"

namespace spaces {

// Takes the place of boost::interprocess::allocator, in Boost.Interprocess's and Boost.Container's containers.
template <typename T>
using offset_allocator = basic_allocator<T, offset_ptr<void>>;

// Also hands itself to the elements, so that nested containers lie in the same chunk.
template <typename T>
using scoped_offset_allocator = boost::container::scoped_allocator_adaptor<offset_allocator<T>>;

using offset_string = boost::container::basic_string<char, std::char_traits<char>, offset_allocator<char>>;
template <typename T>
using offset_vector = boost::container::vector<T, scoped_offset_allocator<T>>;
template <typename Key, typename Value, typename Compare = less>
using offset_map = boost::container::map<Key, Value, Compare, scoped_offset_allocator<std::pair<const Key, Value>>>;

}  // namespace spaces

#endif
