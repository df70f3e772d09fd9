#include "headrace/core/events.h"

#include <arrow/record_batch.h>

#include "headrace/core/columns.h"

namespace headrace {

int64_t Rows::MemoryBytes() const {
  int64_t bytes = BatchMemoryBytes(*batch);
  for (const RejectedRecord& record : rejected) {
    bytes += static_cast<int64_t>(sizeof(record) + record.json.size() + record.reason.size());
  }
  return bytes;
}

}  // namespace headrace
