#pragma once

#include <string>

#include "headrace/core/columns.h"
#include "headrace/core/error.h"

namespace headrace::postgres {

/// Sets `out` to the batch's rows in the binary COPY format. Its types are among `Types()`, or
/// opaque.
Status EncodeRows(const arrow::RecordBatch& batch, std::string& out);

}  // namespace headrace::postgres
