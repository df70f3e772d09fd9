// Parses an Airbyte recording with simdjson, a share on each core, and keeps nothing. Prints the
// sum of the records' ids.

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <future>
#include <iostream>
#include <thread>
#include <vector>

#include <simdjson.h>

namespace {

int64_t SumIds(std::string_view lines) {
  simdjson::dom::parser parser;
  int64_t sum = 0;
  for (size_t end = 0; !lines.empty(); lines.remove_prefix(end + 1)) {
    end = lines.find('\n');
    // The last lines have no padding after them, and so are copied.
    const bool copy = lines.size() - end < simdjson::SIMDJSON_PADDING;
    int64_t id = 0;
    const auto data = parser.parse(lines.data(), end, copy)["record"]["data"];
    if (data["id"].get(id) == simdjson::SUCCESS || data["id_0"].get(id) == simdjson::SUCCESS)
      sum += id;
  }
  return sum;
}

}  // namespace

int main(int /*count*/, char** arguments) {
  const int file = ::open(arguments[1], O_RDONLY);
  const size_t size = ::lseek(file, 0, SEEK_END);
  const void* bytes = ::mmap(nullptr, size, PROT_READ, MAP_PRIVATE, file, 0);
  if (bytes == MAP_FAILED) return 1;
  std::string_view rest(static_cast<const char*>(bytes), size);
  std::vector<std::future<int64_t>> sums;
  for (unsigned left = std::thread::hardware_concurrency(); left > 0; --left) {
    const size_t share = rest.find('\n', (rest.size() - 1) / left) + 1;
    sums.push_back(std::async(std::launch::async, SumIds, rest.substr(0, share)));
    rest.remove_prefix(share);
  }
  int64_t total = 0;
  for (std::future<int64_t>& sum : sums) total += sum.get();
  std::cout << total << '\n';
}
