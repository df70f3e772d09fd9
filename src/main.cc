#include <filesystem>

#include "headrace/headrace.h"

int main(int argc, char** argv) {
  std::error_code ignored;
  const auto self = std::filesystem::read_symlink("/proc/self/exe", ignored);
  return headrace::Main({argv + 1, argv + argc}, {.command_folder = self.parent_path()});
}
