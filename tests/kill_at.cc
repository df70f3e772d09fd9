// Preloaded into the engine: kills it just before its KILL_AT-th rename or flush.

#include <dlfcn.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <string>

namespace {

std::atomic<int> calls = 0;

template <typename... Arguments>
int CountThenCall(const char* name, Arguments... arguments) {
  const char* fatal_call = std::getenv("KILL_AT");
  if (fatal_call != nullptr && ++calls == std::stoi(fatal_call)) ::kill(::getpid(), SIGKILL);
  return reinterpret_cast<int (*)(Arguments...)>(::dlsym(RTLD_NEXT, name))(arguments...);
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
extern "C" int fsync(int fd) { return CountThenCall("fsync", fd); }

extern "C" int fdatasync(int fd) { return CountThenCall("fdatasync", fd); }

extern "C" int rename(const char* from, const char* to) noexcept {
  return CountThenCall("rename", from, to);
}
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
