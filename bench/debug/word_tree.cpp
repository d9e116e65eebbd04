// Does little but new and delete, which is the worst case for the debug heap. It is also built with AddressSanitizer.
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
