// A scoreboard that processes share, on Spaces. port_before.cpp is the same program on Boost.Interprocess.
//
//   port_after NAME [PLAYER]...    gives each player a point; with no player, prints the scores and removes them
#include <atomic>
#include <boost/interprocess/containers/map.hpp>
#include <boost/interprocess/containers/string.hpp>
#include <iostream>
#include <spaces_boost.hpp>

namespace ipc = boost::interprocess;

template <typename T>
using Allocator = spaces::offset_allocator<T>;
using String = ipc::basic_string<char, std::char_traits<char>, Allocator<char>>;
using Scores = ipc::map<String, int, std::less<>, Allocator<std::pair<const String, int>>>;

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  {
    spaces::Chunk chunk =
        spaces::Chunk::open_or_create(argv[1], 1 << 20, {SPACES_CHUNK_PERSIST | SPACES_CHUNK_RELOCATABLE});
    const Allocator<void> allocator(chunk);
    Scores* scores = chunk.find_or_construct<Scores>("scores", allocator);

    // If a process dies here, the next one is told. If it died in a change, the scores start afresh.
    auto& is_changing = *chunk.find_or_construct<std::atomic<bool>>("is changing", false);
    const spaces::Lock lock(chunk);
    if (lock.recovered() && is_changing) new (scores) Scores(allocator);

    is_changing = true;
    for (int i = 2; i < argc; ++i) ++(*scores)[String(argv[i], allocator)];
    is_changing = false;
    if (argc > 2) return 0;
    for (const auto& [player, score] : *scores) std::cout << player << ' ' << score << '\n';
  }
  spaces::Chunk::remove(argv[1]);
}
