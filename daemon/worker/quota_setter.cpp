#include "daemon/worker/quota_setter.hpp"

#include <fmt/core.h>

#include "inspect/sizes.hpp"
#include "region/clients/quotas.hpp"

namespace spaces::daemon {

QuotaSetter::QuotaSetter(const region::AdminHandle& admin, Schedule schedule, SupervisorChannel& supervisor)
    : admin_(admin),
      pause_(5 * std::min<shm::Duration>(schedule.interval, std::chrono::seconds(1))),
      supervisor_(supervisor) {}

void QuotaSetter::request(std::size_t quota) {
  if (std::exchange(wanted_, quota) != quota) has_failed_ = false;
  due_ = {};
}

void QuotaSetter::poll(shm::Duration now, bool may_write) {
  if (const auto done = task_.finish()) report(done->result, now);
  if (!wanted_ || running() || now < due_ || !may_write) return;
  task_.start([this, quota = *wanted_] {
    Attempt attempt;
    attempt.quota = quota;
    attempt.before = region::set_chunk_quota(admin_.mapping(), quota, attempt.fault);
    return attempt;
  });
}

void QuotaSetter::report(const Attempt& attempt, shm::Duration now) {
  using inspect::format_ceiling;
  if (attempt.before && attempt.before != attempt.quota) {
    supervisor_.info(
        fmt::format("quota changed from {} to {}", format_ceiling(*attempt.before), format_ceiling(attempt.quota)));
  }
  if (attempt.quota != wanted_) return;  // a reload came meanwhile
  if (attempt.before) {
    wanted_.reset();
    return supervisor_.send(Message::with_value(MessageType::kQuotaApplied, attempt.quota));
  }
  due_ = now + pause_;
  if (std::exchange(has_failed_, true)) return;
  supervisor_.warn(fmt::format("its quota of {} is not in force yet, and will be tried again: {}",
                               format_ceiling(attempt.quota), attempt.fault.message.view()));
}

}  // namespace spaces::daemon
