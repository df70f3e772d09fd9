// A connector's socket is connected to a listener of ours in place of its host, and the other end
// goes to the engine. The filter is no barrier: what evades it finds no network.

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <algorithm>
#include <cstddef>
#include <cstdio>
#include <fstream>
#include <optional>
#include <thread>

#include "gate.h"

namespace headrace::gate {
namespace {

constexpr timeval kAcceptPatience{.tv_sec = 5};

union Address {
  sockaddr any;
  sockaddr_in v4;
  sockaddr_in6 v6;

  bool is_v4() const { return any.sa_family == AF_INET; }
  bool is_mapped() const { return !is_v4() && IN6_IS_ADDR_V4MAPPED(&v6.sin6_addr); }
  socklen_t size() const { return is_v4() ? sizeof v4 : sizeof v6; }
  int port() const { return ntohs(is_v4() ? v4.sin_port : v6.sin6_port); }

  std::string Host() const {
    std::array<char, INET6_ADDRSTRLEN> text{};
    if (is_v4()) return ::inet_ntop(AF_INET, &v4.sin_addr, text.data(), text.size());
    return ::inet_ntop(is_mapped() ? AF_INET : AF_INET6,
                       &v6.sin6_addr.s6_addr[is_mapped() ? 12 : 0], text.data(), text.size());
  }

  /// One that the same socket could connect to.
  Address Loopback() const {
    Address local{};
    local.any.sa_family = any.sa_family;
    ::inet_pton(any.sa_family, is_v4() ? "127.0.0.1" : (is_mapped() ? "::ffff:127.0.0.1" : "::1"),
                is_v4() ? static_cast<void*>(&local.v4.sin_addr) : &local.v6.sin6_addr);
    return local;
  }
};

/// Whether something in the sandbox itself listens there.
bool IsOwnServer(const Address& address) {
  if (!address.Host().starts_with("127.") && address.Host() != "::1") return false;
  for (const char* table : {"/proc/net/tcp", "/proc/net/tcp6"}) {
    std::ifstream sockets(table);
    for (std::string line; std::getline(sockets, line);) {
      unsigned port = 0;
      unsigned state = 0;
      // NOLINTNEXTLINE(bugprone-unchecked-string-to-number-conversion): the kernel wrote them
      std::sscanf(line.c_str(), "%*d: %*[^:]:%x %*s %x", &port, &state);
      if (state == 0x0A && static_cast<int>(port) == address.port()) return true;
    }
  }
  return false;
}

bool IsTcp(int socket) {
  int protocol = 0;
  socklen_t size = sizeof protocol;
  return ::getsockopt(socket, SOL_SOCKET, SO_PROTOCOL, &protocol, &size) == 0 &&
         protocol == IPPROTO_TCP;
}

bool IsConnected(int socket) {
  Address peer{};
  socklen_t size = sizeof peer;
  return ::getpeername(socket, &peer.any, &size) == 0;
}

/// Gives an errno.
int Join(int socket, const Address& wanted, int engine) {
  const Request request(
      engine, std::string(kConnect) + wanted.Host() + " " + std::to_string(wanted.port()));
  if (request.answer() != "0")
    return request.answer().empty() ? ENETDOWN : std::stoi(request.answer());
  Address local = wanted.Loopback();
  socklen_t size = local.size();
  const Descriptor listener(::socket(local.any.sa_family, SOCK_STREAM, 0));
  ::setsockopt(listener.get(), SOL_SOCKET, SO_RCVTIMEO, &kAcceptPatience, sizeof kAcceptPatience);
  if (::bind(listener.get(), &local.any, size) != 0 || ::listen(listener.get(), 1) != 0 ||
      ::getsockname(listener.get(), &local.any, &size) != 0)
    return errno;
  // A call that a signal has restarted may find its first attempt done.
  if (::connect(socket, &local.any, size) != 0 && errno != EINPROGRESS)
    return errno == EISCONN || errno == EALREADY ? 0 : errno;
  const Descriptor other_end(::accept(listener.get(), nullptr, nullptr));
  if (other_end.get() < 0) return errno;
  request.HandOver(other_end.get());
  return 0;
}

/// Nothing: the kernel is to do it.
std::optional<int> Connect(const seccomp_notif& call, int engine) {
  Address wanted{.v6 = {}};
  const iovec ours{&wanted, std::min<size_t>(call.data.args[2], sizeof wanted)};
  // NOLINTNEXTLINE(performance-no-int-to-ptr): it is another process's
  const iovec theirs{reinterpret_cast<void*>(call.data.args[1]), ours.iov_len};
  const auto caller = static_cast<pid_t>(call.pid);
  if (::process_vm_readv(caller, &ours, 1, &theirs, 1, 0) < 0 ||
      (!wanted.is_v4() && wanted.any.sa_family != AF_INET6))
    return std::nullopt;
  const Descriptor socket(CopyDescriptor(caller, static_cast<int>(call.data.args[0])));
  if (!IsTcp(socket.get()) || IsOwnServer(wanted)) return std::nullopt;
  return IsConnected(socket.get()) ? 0 : Join(socket.get(), wanted, engine);
}

}  // namespace

int InterceptConnects() {
  std::array<sock_filter, 4> filter = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_connect, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{filter.size(), filter.data()};
  ::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  return static_cast<int>(
      ::syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &program));
}

int CopyDescriptor(pid_t thread, int fd) {
  std::ifstream status("/proc/" + std::to_string(thread) + "/status");
  pid_t process = thread;
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("Tgid:")) process = std::stoi(line.substr(5));
  }
  const Descriptor handle(::syscall(SYS_pidfd_open, process, 0));
  return static_cast<int>(::syscall(SYS_pidfd_getfd, handle.get(), fd, 0));
}

void ServeConnects(int intercepted, int engine) {
  while (true) {
    seccomp_notif call{};
    if (::ioctl(intercepted, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) continue;
    std::thread([=] {
      const std::optional<int> error = Connect(call, engine);
      seccomp_notif_resp answer{.id = call.id, .error = -error.value_or(0)};
      if (!error) answer.flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE;
      ::ioctl(intercepted, SECCOMP_IOCTL_NOTIF_SEND, &answer);
    }).detach();
  }
}

}  // namespace headrace::gate
