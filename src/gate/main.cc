// Usage: hr-gate SOCKET [COMMAND...]
//
// Runs a connector inside its sandbox or container. With a SOCKET that is not empty, its lookups
// and TCP connections go to the engine, as gate/protocol.h describes. Without a command it only
// tries whether that works here.

#include <fcntl.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdio>
#include <thread>

#include "gate.h"

namespace headrace::gate {
namespace {

constexpr int kCannotStart = 125;

volatile pid_t connector = 0;

int Need(int result, const char* what) {
  if (result >= 0) return result;
  std::fprintf(stderr, "hr-gate: cannot %s: %s\n", what, std::strerror(errno));
  ::_exit(kCannotStart);
}

[[noreturn]] void BecomeConnector(char** command, bool intercept, int parent) {
  ::setpgid(0, 0);
  std::signal(SIGTERM, SIG_DFL);
  if (intercept) {
    SendText(parent, std::to_string(Need(InterceptConnects(), "filter system calls")));
    if (ReceiveText(parent).empty()) ::_exit(kCannotStart);
  }
  if (*command != nullptr)
    Need(::execvp(*command, command), (std::string("start ") + *command).c_str());
  ::_exit(0);
}

int Run(const char* socket, char** command) {
  const bool intercept = *socket != 0;
  std::array<int, 2> ends{};
  Need(::socketpair(AF_UNIX, kSocketType, 0, ends.data()), "make a socket");
  connector = Need(::fork(), "fork");
  if (connector == 0) BecomeConnector(command, intercept, ends[1]);
  ::close(ends[1]);
  ::close(STDIN_FILENO);
  std::signal(SIGTERM, [](int number) { ::kill(-connector, number); });
  if (intercept) {
    const std::string number = ReceiveText(ends[0]);
    if (number.empty()) return kCannotStart;
    const int engine = Need(::open(socket, O_PATH), "find the engine");
    std::thread(ServeConnects,
                Need(CopyDescriptor(connector, std::stoi(number)), "reach into a child process"),
                engine)
        .detach();
    std::thread(ServeNames, Need(OpenNameServer(), "serve DNS"), engine).detach();
    SendText(ends[0], "go");
  }
  // In a container this is the first process, which inherits all orphans.
  int status = 0;
  while (::wait(&status) != connector) {
  }
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

}  // namespace
}  // namespace headrace::gate

int main(int argc, char** argv) {
  ::_exit(argc < 2 ? headrace::gate::kCannotStart : headrace::gate::Run(argv[1], argv + 2));
}
