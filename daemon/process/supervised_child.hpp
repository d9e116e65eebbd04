#pragma once

#include <optional>
#include <string>

#include "daemon/process/child.hpp"

namespace spaces::daemon {

inline constexpr shm::Duration kNever = shm::Duration::max();

// Keeps a child process running for one job. A child that ends is replaced after a pause, which grows while children
// keep ending. A cause of failure is logged once, however often it recurs.
class SupervisedChild {
 public:
  SupervisedChild(const SupervisedChild&) = delete;
  SupervisedChild& operator=(const SupervisedChild&) = delete;
  virtual ~SupervisedChild() = default;

  // The supervisor's loop waits on poll_entry until `due`, and then calls the three functions that follow them.
  [[nodiscard]] pollfd poll_entry();
  [[nodiscard]] shm::Duration due() const { return due_; }
  void exchange_messages();
  void handle_exit();
  void act_if_due(shm::Duration now);

  // Tells the child to end, and starts no other.
  void disable();
  [[nodiscard]] const std::string& label() const { return label_; }
  [[nodiscard]] bool disabled() const { return disabled_; }
  [[nodiscard]] bool has_no_process() const { return !child_; }
  // Whether the child has either succeeded or failed since the last restart or command.
  [[nodiscard]] bool settled() const { return state_ == State::kWorking || state_ == State::kFailed; }
  [[nodiscard]] bool working() const { return state_ == State::kWorking || state_ == State::kRunningCommand; }

 protected:
  // `label` starts each of the child's lines in the log. `failure_prefix` follows it in the lines that report a
  // failure.
  SupervisedChild(const char* process_name, std::string label, const char* failure_prefix)
      : process_name_(process_name), label_(std::move(label)), failure_prefix_(failure_prefix) {}

  // Runs in the supervisor before each fork. An exception counts as a failure of the job.
  virtual void prepare() {}
  // Does the job, in the child process.
  virtual void run_in_child(SupervisorChannel& supervisor) = 0;
  // Handles a message from the child, other than a line for the log. The child is not trusted.
  virtual void handle_message(const Message& message) = 0;

  void send(const Message& message);
  // Sends a message, and makes `settled` false until note_working is called.
  void send_command(const Message& message);
  void note_working();
  // Tells the child to end, and starts the next as soon as it has.
  void restart();

 private:
  enum class State : std::uint8_t { kStarting, kWorking, kRunningCommand, kFailed };

  void dispatch(const Message& message);
  void fail(const std::string& cause);

  const char* process_name_;
  std::string label_;
  const char* failure_prefix_;
  std::optional<Child> child_;
  State state_ = State::kStarting;
  bool exit_requested_ = false;  // the child was told to end
  bool disabled_ = false;
  std::optional<std::string> fatal_error_;
  std::string logged_cause_;
  shm::Duration started_{};
  shm::Duration pause_{};
  shm::Duration due_{};  // when to start a child, or to kill one that was told to end
};

}  // namespace spaces::daemon
