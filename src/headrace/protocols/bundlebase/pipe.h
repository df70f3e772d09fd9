#pragma once

#include <memory>
#include <span>
#include <string>

#include "headrace/process/child.h"
#include "headrace/protocols/bundlebase/endpoint.h"

namespace headrace::bundlebase {

inline constexpr int64_t kMaxFrameBytes = int64_t{2} << 30;

/// The four bytes before a frame.
std::string FrameLength(int64_t size);

/// A process's input and output, on which lines alternate with Arrow frames.
class Pipe {
 public:
  Pipe(std::unique_ptr<Child> child, const Limits& limits)
      : child_(std::move(child)), limits_(limits) {}

  Status Write(std::string_view bytes);
  Status WriteFrame(const arrow::RecordBatch& batch);
  /// Skips blank ones. With `promptly`, the process has no reason to be silent for long.
  Result<std::string> ReadLine(bool promptly);
  /// A length and an Arrow stream. Only one batch is in memory at a time.
  Status ReadFrame(const BatchVisitor& visit);
  /// `text`, with the last of what the process has logged.
  Status Problem(const std::string& text) const;

  /// Ends the input, and gives the process a moment to exit by itself.
  void Close();

 private:
  class FrameInput;

  /// Reads at least one byte.
  Result<size_t> ReadSome(std::span<char> into, bool promptly);
  Status ReadExactly(std::span<char> into, bool promptly);

  std::unique_ptr<Child> child_;
  Limits limits_;
  /// Read from the process, and not yet used.
  std::string ahead_;
};

}  // namespace headrace::bundlebase
