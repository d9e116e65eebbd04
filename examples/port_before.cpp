// A scoreboard that processes share, on Boost.Interprocess. port_after.cpp is the same program on Spaces.
//
//   port_before NAME [PLAYER]...    gives each player a point; with no player, prints the scores and removes them
#include <boost/interprocess/allocators/allocator.hpp>
#include <boost/interprocess/containers/map.hpp>
#include <boost/interprocess/containers/string.hpp>
#include <boost/interprocess/managed_shared_memory.hpp>
#include <iostream>
#include <mutex>

namespace ipc = boost::interprocess;

template <typename T>
using Allocator = ipc::allocator<T, ipc::managed_shared_memory::segment_manager>;
using String = ipc::basic_string<char, std::char_traits<char>, Allocator<char>>;
using Scores = ipc::map<String, int, std::less<>, Allocator<std::pair<const String, int>>>;

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  {
    ipc::managed_shared_memory segment(ipc::open_or_create, argv[1], 1 << 20);
    const Allocator<void> allocator(segment.get_segment_manager());
    Scores* scores = segment.find_or_construct<Scores>("scores")(allocator);

    // If a process dies here, the others wait for ever.
    const std::lock_guard lock(*segment.find_or_construct<ipc::interprocess_mutex>("mutex")());

    for (int i = 2; i < argc; ++i) ++(*scores)[String(argv[i], allocator)];
    if (argc > 2) return 0;
    for (const auto& [player, score] : *scores) std::cout << player << ' ' << score << '\n';
  }
  ipc::shared_memory_object::remove(argv[1]);
}
