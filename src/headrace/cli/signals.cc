#include "headrace/cli/signals.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include <atomic>

#include "headrace/cli/exit_code.h"

namespace headrace::cli {
namespace {

std::atomic<int> wakeup_fd = -1;
std::atomic<int> interrupts = 0;

void OnSignal(int number) {
  // `timeout` and supervisors send SIGTERM twice, so only Ctrl-C counts as insisting.
  if (number == SIGINT && ++interrupts > 1) ::_exit(kExitInterrupted);
  const int saved = errno;
  ::eventfd_write(wakeup_fd, 1);
  errno = saved;
}

}  // namespace

InterruptScope::InterruptScope() : wakeup_(::eventfd(0, EFD_CLOEXEC)) {
  wakeup_fd = wakeup_.get();
  interrupts = 0;
  watcher_ = std::thread([this] {
    eventfd_t count = 0;
    while (::eventfd_read(wakeup_.get(), &count) != 0 && errno == EINTR) {
    }
    stop_.request_stop();
  });
  for (size_t i = 0; i < kSignals.size(); ++i) {
    ::sigaction(kSignals[i], nullptr, &previous_[i]);
    // Failed writes are errors to report, and `nohup` asks for hangups to be ignored.
    const bool ignored = kSignals[i] == SIGPIPE || kSignals[i] == SIGXFSZ ||
                         (kSignals[i] == SIGHUP && previous_[i].sa_handler == SIG_IGN);
    struct sigaction action{};
    action.sa_handler = ignored ? SIG_IGN : OnSignal;
    action.sa_flags = SA_RESTART;
    ::sigaction(kSignals[i], &action, nullptr);
  }
}

InterruptScope::~InterruptScope() {
  for (size_t i = 0; i < kSignals.size(); ++i) ::sigaction(kSignals[i], &previous_[i], nullptr);
  ::eventfd_write(wakeup_.get(), 1);
  watcher_.join();
}

}  // namespace headrace::cli
