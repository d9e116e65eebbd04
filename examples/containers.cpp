// Standard containers, nested, that outlive the programs which use them.
//
//   containers CHUNK add SHELF TITLE...
//   containers CHUNK list
//   containers CHUNK remove
#include <atomic>
#include <iostream>
#include <spaces.hpp>

// A string or vector that is made inside the map gets the map's allocator.
using Shelves = spaces::map<spaces::string, spaces::vector<spaces::string>>;

struct Library {
  explicit Library(const spaces::Chunk& chunk) : shelves(chunk) {}

  Shelves shelves;
  std::atomic<bool> is_changing = false;  // so that the death of a mere reader costs nothing
};

int main(int argc, char** argv) try {
  const std::string verb = argc > 2 ? argv[2] : "";
  if (verb == "remove") {
    spaces::Chunk::remove(argv[1]);
    return 0;
  }
  if (verb != "list" && (verb != "add" || argc < 5)) {
    std::cerr << "usage: containers CHUNK add SHELF TITLE... | list | remove\n";
    return 2;
  }

  spaces::Chunk chunk = spaces::Chunk::open_growable(argv[1], 16 << 20, {SPACES_CHUNK_PERSIST});
  Library& library = *chunk.find_or_construct<Library>("library", chunk);

  const spaces::Lock lock(chunk);
  // Of a half-changed map not even the destructor is safe to run. Start afresh, and leave its blocks behind.
  if (lock.recovered() && library.is_changing) new (&library.shelves) Shelves(chunk);
  library.is_changing = verb == "add";

  if (verb == "add") {
    auto& titles = library.shelves[spaces::string(argv[3], chunk)];
    for (int i = 4; i < argc; ++i) titles.emplace_back(argv[i]);
    library.is_changing = false;
  } else {
    for (const auto& [shelf, titles] : library.shelves) {
      for (const spaces::string& title : titles) std::cout << shelf << ": " << title << '\n';
    }
  }
} catch (const std::exception& error) {
  std::cerr << "containers: " << error.what() << '\n';
  return 1;
}
