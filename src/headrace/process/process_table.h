#pragma once

#include <dirent.h>
#include <fcntl.h>
#include <sys/types.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <cstdint>
#include <string_view>

namespace headrace {

/// The parent of the process whose folder in /proc is `name`, or 0. Async-signal-safe.
pid_t ParentOf(int proc_folder, std::string_view name);

/// Calls `visit(process, parent)` for every process. Async-signal-safe if `visit` is.
template <typename Visit>
void ForEachProcess(const Visit& visit) {
  const int proc = ::open("/proc", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  alignas(dirent64) std::array<char, 8192> entries{};
  for (ssize_t size = 0; (size = ::getdents64(proc, entries.data(), entries.size())) > 0;) {
    for (ssize_t at = 0; at < size;) {
      const auto* entry = reinterpret_cast<const dirent64*>(&entries[at]);
      at += entry->d_reclen;
      const std::string_view name = entry->d_name;
      pid_t process = 0;
      if (std::from_chars(name.begin(), name.end(), process).ptr == name.end()) {
        visit(process, ParentOf(proc, name));
      }
    }
  }
  ::close(proc);
}

/// The memory of all the descendants of `root`, with pages that they share counted once.
int64_t DescendantMemoryBytes(pid_t root);

}  // namespace headrace
