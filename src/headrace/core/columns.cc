#include "headrace/core/columns.h"

#include <arrow/extension/json.h>
#include <arrow/record_batch.h>
#include <arrow/util/byte_size.h>

namespace headrace {

const std::shared_ptr<arrow::DataType>& JsonType() {
  static const std::shared_ptr<arrow::DataType> kType = arrow::extension::json();
  return kType;
}

bool IsJson(const arrow::DataType& type) { return type.Equals(*JsonType()); }

std::shared_ptr<arrow::Array> StorageOf(const std::shared_ptr<arrow::Array>& array) {
  if (array->type_id() != arrow::Type::EXTENSION) return array;
  return std::static_pointer_cast<arrow::ExtensionArray>(array)->storage();
}

std::string TypeName(const arrow::DataType& type) {
  return IsJson(type) ? "json" : type.ToString();
}

int64_t CountRescued(const arrow::RecordBatch& batch) {
  const std::shared_ptr<arrow::Array> rescued = batch.GetColumnByName(kRescuedColumn);
  return rescued ? rescued->length() - rescued->null_count() : 0;
}

int64_t BatchMemoryBytes(const arrow::RecordBatch& batch) {
  constexpr int64_t kBytesPerArray = 768;
  return arrow::util::TotalBufferSize(batch) + (kBytesPerArray * (batch.num_columns() + 1));
}

}  // namespace headrace
