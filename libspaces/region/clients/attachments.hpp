#pragma once

#include <cstdint>

#include "region/pages/guard.hpp"

// The processes that have a chunk mapped and no slot in its client table: forked children before their first call,
// clients that found the table full, and the daemon. They can die unseen, so what the header says of them is checked
// against what the kernel says.
namespace spaces::region {

// A forked child keeps its parent's chunks alive from the moment of the fork. It cannot take a slot there, because the
// mutex's holder may be stopped, and most children never use the chunk. So it leaves its pid in the header.
class ForkedChild {
 public:
  // For the parent, before the fork.
  static void announce(Header& header);
  // For the child, after the fork.
  void enlist(const Mapping& mapping);
  // For a process that has become a client, or is about to unmap the chunk. Does nothing unless it enlisted.
  void withdraw(Header& header);

 private:
  Cell<shm::Incarnation> enlisted_in_;
  Cell<pid_t>* place_ = nullptr;  // null if it is counted as unlisted
};

// Counts the listed children that are known to have the segment mapped.
std::size_t count_listed_children(const Mapping& mapping);

// For a process that has just mapped a segment which nobody else has mapped.
void forget_other_attachments(const Guard& guard);

// Lowers the count of clients without a slot to what the kernel leaves room for. Call it after a reap.
void recount_unslotted_clients(const Guard& guard, bool is_one_of_them);

// Returns true if the only other processes that keep the chunk alive are forked children that have made no call.
bool only_forked_children_remain(const Mapping& mapping);

// Returns the pid of another process that uses the chunk, or may: 0 if there is none, and -1 if it has no known pid
// in this PID namespace.
pid_t other_client(const Mapping& mapping);

}  // namespace spaces::region
