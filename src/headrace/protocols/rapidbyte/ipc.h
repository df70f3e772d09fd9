#pragma once

#include <functional>
#include <vector>

#include "headrace/core/columns.h"
#include "headrace/core/error.h"

namespace headrace::rapidbyte {

using BufferPtr = std::shared_ptr<arrow::Buffer>;

/// A whole Arrow IPC stream, and how many rows it has.
struct Frame {
  BufferPtr bytes;
  int64_t rows = 0;
};

/// Writes `batch` as frames of at most `max_bytes` each, which is all that a guest will take.
Status EncodeFrames(const BatchPtr& batch, int64_t max_bytes,
                    const std::function<Status(Frame)>& send);

/// The batches in a guest's frame, with every offset and every text checked. They share its bytes.
/// A frame with only a schema gives an empty batch.
Result<std::vector<BatchPtr>> DecodeFrame(const BufferPtr& bytes);

}  // namespace headrace::rapidbyte
