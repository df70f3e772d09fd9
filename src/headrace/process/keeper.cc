#include "headrace/process/keeper.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <ctime>
#include <tuple>

#include "headrace/process/process_table.h"

namespace headrace {
namespace {

constexpr int kLifeline = 3;
constexpr int kCleanupMilliseconds = 30'000;

/// Leaves the standard streams and the lifeline open, and nothing else of the engine's: its locks
/// must end when it does.
void ArrangeDescriptors(const KeeperOrders& orders) {
  std::array<int, 4> wanted = {orders.input, orders.output, orders.errors, orders.lifeline};
  for (int& fd : wanted) fd = ::fcntl(fd, F_DUPFD, kLifeline + 1);
  for (int target = 0; target <= kLifeline; ++target) ::dup2(wanted[target], target);
  if (::syscall(SYS_close_range, kLifeline + 1, ~0U, 0) != 0) {
    rlimit limit{};
    ::getrlimit(RLIMIT_NOFILE, &limit);
    const auto end = static_cast<int>(std::min<rlim_t>(limit.rlim_cur, 1 << 20));
    for (int fd = kLifeline + 1; fd < end; ++fd) ::close(fd);
  }
  ::fcntl(kLifeline, F_SETFD, FD_CLOEXEC);
}

[[noreturn]] void ReportAndExit(const KeeperReport& report) {
  ::send(kLifeline, &report, sizeof report, MSG_NOSIGNAL);
  ::_exit(0);
}

void UnblockSignals() {
  sigset_t none;
  ::sigemptyset(&none);
  ::sigprocmask(SIG_SETMASK, &none, nullptr);
}

[[noreturn]] void BecomeConnector(const KeeperOrders& orders) {
  ::setpgid(0, 0);
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (orders.ignores_termination) std::ignore = ::signal(SIGTERM, SIG_IGN);
  UnblockSignals();
  if (::chdir(orders.folder) == 0) ::execve(orders.program, orders.arguments, orders.environment);
  // The engine reads only the first report, which is this one.
  ReportAndExit({.start_error = errno});
}

/// Returns when the connector has exited or the lifeline has ended. The connector stays a zombie,
/// so its process group's id cannot pass to a stranger before it is killed.
void Watch(pid_t connector, int child_signals) {
  while (true) {
    siginfo_t exited{};
    while (::waitid(P_ALL, 0, &exited, WEXITED | WNOHANG | WNOWAIT) == 0 && exited.si_pid != 0) {
      if (exited.si_pid == connector) return;
      ::waitpid(exited.si_pid, nullptr, 0);
      exited = {};
    }
    std::array<pollfd, 2> watched = {{{kLifeline, POLLIN, 0}, {child_signals, POLLIN, 0}}};
    ::poll(watched.data(), watched.size(), 1000);
    if (watched[0].revents != 0) {
      char request = 0;
      if (::read(kLifeline, &request, 1) <= 0) return;
      ::kill(-connector, SIGTERM);
    }
    signalfd_siginfo ignored{};
    if (watched[1].revents != 0) std::ignore = ::read(child_signals, &ignored, sizeof ignored);
  }
}

/// Whoever left the process group is reached a generation at a time, as each becomes our child.
void KillOrphans() {
  while (true) {
    const pid_t reaped = ::waitpid(-1, nullptr, WNOHANG);
    if (reaped < 0) return;
    if (reaped > 0) continue;
    bool killed = false;
    ForEachProcess([&](pid_t process, pid_t parent) {
      if (parent == ::getpid()) killed |= ::kill(process, SIGKILL) == 0;
    });
    if (!killed) return;
    ::waitpid(-1, nullptr, 0);
  }
}

void Pause(long millis) {
  const timespec duration{.tv_nsec = millis * 1'000'000};
  ::nanosleep(&duration, nullptr);
}

void RunCleanup(const KeeperOrders& orders) {
  const pid_t cleaner = ::_Fork();
  if (cleaner == 0) {
    const int nothing = ::open("/dev/null", O_RDWR);
    for (int stream = 0; stream <= STDERR_FILENO; ++stream) ::dup2(nothing, stream);
    UnblockSignals();
    ::execve(orders.cleanup[0], orders.cleanup, orders.environment);
    ::_exit(1);
  }
  for (int waited = 0; cleaner > 0 && ::waitpid(cleaner, nullptr, WNOHANG) == 0; waited += 10) {
    if (waited >= kCleanupMilliseconds) ::kill(cleaner, SIGKILL);
    Pause(10);
  }
}

void CleanUpAfter(int wait_status, const KeeperOrders& orders) {
  if (wait_status != 0) RunCleanup(orders);
  if (!WIFSIGNALED(wait_status)) return;
  // What a client had asked for just before it was killed may only now come to exist.
  Pause(500);
  RunCleanup(orders);
}

}  // namespace

void RunKeeper(const KeeperOrders& orders) {
  sigset_t signals;
  ::sigfillset(&signals);
  ::sigprocmask(SIG_SETMASK, &signals, nullptr);
  // What the engine's host ignores, such as Python's SIGPIPE, would be inherited through exec.
  for (int number = 1; number < NSIG; ++number) std::ignore = ::signal(number, SIG_DFL);
  ::setsid();
  // A container engine's daemons serve other containers too, and must be left to end ours.
  const bool has_cleanup = orders.cleanup[0] != nullptr;
  if (!has_cleanup) ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  // Not "headrace", so that `killall -9 headrace` leaves the keeper to do its job.
  ::prctl(PR_SET_NAME, "hr-keeper");
  ArrangeDescriptors(orders);

  const pid_t connector = ::_Fork();
  if (connector < 0) ReportAndExit({.start_error = errno});
  if (connector == 0) BecomeConnector(orders);
  ::setpgid(connector, connector);
  // The engine must see a connector close its input. The outputs end when the keeper does.
  ::close(STDIN_FILENO);

  ::sigemptyset(&signals);
  ::sigaddset(&signals, SIGCHLD);
  Watch(connector, ::signalfd(-1, &signals, 0));

  KeeperReport report;
  ::kill(-connector, SIGKILL);
  ::kill(connector, SIGKILL);
  ::waitpid(connector, &report.wait_status, 0);
  if (has_cleanup) CleanUpAfter(report.wait_status, orders);
  KillOrphans();
  ReportAndExit(report);
}

}  // namespace headrace
