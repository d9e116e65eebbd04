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

/// @addtogroup spaces-cpp
/// @{

/// The allocator that stores offsets, so that each process may map the chunk anywhere. It takes the place of
/// boost::interprocess::allocator in the containers of Boost.Interprocess and Boost.Container.
template <typename T>
using offset_allocator = basic_allocator<T, offset_ptr<void>>;

/// An allocator with offsets that also passes itself to a container's elements, so that nested containers lie in the
/// same chunk.
template <typename T>
using scoped_offset_allocator = boost::container::scoped_allocator_adaptor<offset_allocator<T>>;

/// A boost::container::basic_string for a chunk that may be mapped anywhere.
using offset_string = boost::container::basic_string<char, std::char_traits<char>, offset_allocator<char>>;

/// A boost::container::vector for a chunk that may be mapped anywhere. It passes its allocator to its elements.
template <typename T>
using offset_vector = boost::container::vector<T, scoped_offset_allocator<T>>;

/// A boost::container::map for a chunk that may be mapped anywhere. It passes its allocator to its keys and values.
template <typename Key, typename Value, typename Compare = less>
using offset_map = boost::container::map<Key, Value, Compare, scoped_offset_allocator<std::pair<const Key, Value>>>;

/// @}

}  // namespace spaces

#endif
