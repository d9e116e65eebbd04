// Standard containers, nested, that outlive the programs which use them.
//
//   containers CHUNK add SHELF TITLE...
//   containers CHUNK list
//   containers CHUNK remove
#include <iostream>
#include <spaces.hpp>

// A string or vector that is made inside the map gets the map's allocator.
using Library = spaces::map<spaces::string, spaces::vector<spaces::string>>;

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

  spaces::OpenOptions options;
  options.flags = SPACES_CHUNK_PERSIST;
  spaces::Chunk chunk = spaces::Chunk::open_or_create(argv[1], 16 << 20, options);
  Library& library = *chunk.find_or_construct<Library>("library", chunk);

  const spaces::Lock lock(chunk);
  // Its last user may have died halfway through a change, so not even the map's destructor is safe to run.
  if (lock.recovered()) new (&library) Library(chunk);

  if (verb == "add") {
    auto& titles = library[spaces::string(argv[3], chunk)];
    for (int i = 4; i < argc; ++i) titles.emplace_back(argv[i]);
  } else {
    for (const auto& [shelf, titles] : library) {
      for (const spaces::string& title : titles) std::cout << shelf << ": " << title << '\n';
    }
  }
} catch (const std::exception& error) {
  std::cerr << "containers: " << error.what() << '\n';
  return 1;
}
