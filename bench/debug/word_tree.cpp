// Little but new and delete, which is the debug heap's worst case. AddressSanitizer gets a build of its own of it.
#include <cstdio>
#include <map>
#include <random>
#include <string>

int main() {
  std::minstd_rand random(1);
  std::map<std::string, std::string> words;
  for (int step = 0; step < 300'000; ++step) {
    const std::string word = "a word that is too long to lie in its string " + std::to_string(random() % 20'000);
    if (words.erase(word) == 0) words.emplace(word, std::string(random() % 200, 'x'));
  }
  std::printf("%zu\n", words.size());
}
