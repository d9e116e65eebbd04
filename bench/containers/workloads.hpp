#pragma once

#include <immintrin.h>

#include <boost/container/map.hpp>
#include <boost/container/string.hpp>
#include <string>
#include <vector>

#include "harness/blocks.hpp"
#include "harness/team.hpp"

// Containers in a heap that processes share. Every contender runs this code, with its own allocator.
namespace spaces::bench {

template <typename Allocator, typename T>
using Rebound = typename std::allocator_traits<Allocator>::template rebind_alloc<T>;

template <typename Allocator>
using StringOf = boost::container::basic_string<char, std::char_traits<char>, Allocator>;

// Random letters, too many to fit inside a string object.
inline std::vector<std::string> random_texts(std::uint64_t seed, std::size_t count, const Sizes& sizes) {
  Random random(seed);
  std::vector<std::string> texts(count);
  for (std::string& text : texts) {
    text.resize(sizes.pick(random.next()));
    for (char& letter : text) letter = static_cast<char>('a' + random.next() % 26);
  }
  return texts;
}

// Each process inserts 1,000 strings under string keys into its own map, then takes them out. Gives entries a second.
template <typename Allocator>
double fill_and_empty_maps(const Allocator& allocator, std::size_t processes, std::chrono::duration<double> window) {
  using String = StringOf<Allocator>;
  constexpr std::size_t kEntries = 1000;
  return run_team(Workers::kProcesses, processes, window, [&](Worker& worker) {
    const std::vector<std::string> keys = random_texts(worker.number(), kEntries, {24, 48});
    const std::vector<std::string> values = random_texts(worker.number() + processes, kEntries, {32, 256});
    boost::container::map<String, String, std::less<>, Rebound<Allocator, std::pair<const String, String>>> map(
        allocator);
    do {
      std::size_t bytes = 0;
      for (std::size_t i = 0; i < kEntries; ++i) {
        map.emplace(String(keys[i].data(), keys[i].size(), allocator),
                    String(values[i].data(), values[i].size(), allocator));
        bytes += values[i].size();
      }
      for (auto entry = map.begin(); entry != map.end(); entry = map.erase(entry)) bytes -= entry->second.size();
      if (bytes != 0) give_up("the map lost an entry");
    } while (worker.carry_on(kEntries));
  });
}

// Pointers from one process to another, passed a batch at a time. Its users never have more in flight than it holds.
template <typename Message>
class Channel {
 public:
  static constexpr std::size_t kBatch = 16;
  static constexpr std::size_t kInFlight = 256;

  void send(std::uint64_t number, Message* message) {
    slots_[number % kInFlight] = message;
    if ((number + 1) % kBatch == 0) sent_.store(number + 1, std::memory_order_release);
  }

  // Null once it is time to stop.
  Message* receive(std::uint64_t number, Worker& worker) {
    for (; number % kBatch == 0 && sent_.load(std::memory_order_acquire) <= number; _mm_pause()) {
      if (!worker.carry_on(0)) return nullptr;
    }
    return slots_[number % kInFlight];
  }

 private:
  alignas(128) std::atomic<std::uint64_t> sent_;
  alignas(128) std::array<Message*, kInFlight> slots_;
};

// The server frees each request and allocates its reply, which the client checks and frees. Gives round trips a second.
template <typename Allocator>
double request_and_reply(const Allocator& allocator, std::chrono::duration<double> window) {
  using String = StringOf<Allocator>;
  constexpr std::size_t kInFlight = Channel<String>::kInFlight;
  const auto requests = make_team_shared<Channel<String>>();
  const auto replies = make_team_shared<Channel<String>>();
  const std::vector<std::string> texts = random_texts(0, kInFlight, {64, 1024});

  Rebound<Allocator, String> messages(allocator);
  const auto make = [&](std::string_view text) {
    return new (std::to_address(messages.allocate(1))) String(text.data(), text.size(), allocator);
  };
  const auto dispose = [&](String* message) {
    std::destroy_at(message);
    messages.deallocate(message, 1);
  };

  const auto ask = [&](Worker& worker) {
    for (std::size_t i = 0; i < kInFlight; ++i) requests->send(i, make(texts[i]));
    for (std::uint64_t i = 0; String* const reply = worker.carry_on(1) ? replies->receive(i, worker) : nullptr; ++i) {
      if (!texts[i % kInFlight].ends_with({reply->data(), reply->size()})) give_up("a reply was wrong");
      dispose(reply);
      requests->send(i + kInFlight, make(texts[i % kInFlight]));
    }
  };
  const auto serve = [&](Worker& worker) {
    for (std::uint64_t i = 0; String* const request = worker.carry_on(0) ? requests->receive(i, worker) : nullptr;
         ++i) {
      replies->send(i, make(std::string_view(request->data(), request->size()).substr(request->size() / 2)));
      dispose(request);
    }
  };
  return run_team(Workers::kProcesses, 2, window,
                  [&](Worker& worker) { worker.number() == 0 ? ask(worker) : serve(worker); });
}

}  // namespace spaces::bench
