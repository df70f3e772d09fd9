#include "headrace/core/columns.h"

#include <arrow/extension/json.h>
#include <arrow/extension/uuid.h>
#include <arrow/record_batch.h>
#include <arrow/util/byte_size.h>

#include "headrace/core/text.h"

namespace headrace {

const std::shared_ptr<arrow::DataType>& JsonType() {
  static const std::shared_ptr<arrow::DataType> kType = arrow::extension::json();
  return kType;
}

const TypePtr& InstantType() {
  static const TypePtr kType = arrow::timestamp(arrow::TimeUnit::MICRO, "UTC");
  return kType;
}

const TypePtr& WallClockType() {
  static const TypePtr kType = arrow::timestamp(arrow::TimeUnit::MICRO);
  return kType;
}

const TypePtr& TimeOfDayType() {
  static const TypePtr kType = arrow::time64(arrow::TimeUnit::MICRO);
  return kType;
}

const TypePtr& UuidType() {
  static const TypePtr kType = arrow::extension::uuid();
  return kType;
}

std::string ColumnNameFor(const std::string& field) {
  return AsciiLower(field).starts_with(kRescuedColumn) ? field + "_source" : field;
}

bool IsJson(const arrow::DataType& type) { return type.Equals(*JsonType()); }

std::shared_ptr<arrow::Array> StorageOf(const std::shared_ptr<arrow::Array>& array) {
  if (array->type_id() != arrow::Type::EXTENSION) return array;
  return std::static_pointer_cast<arrow::ExtensionArray>(array)->storage();
}

std::string TypeName(const arrow::DataType& type) {
  if (type.Equals(*UuidType())) return "uuid";
  return IsJson(type) ? "json" : type.ToString();
}

const BatchPtr& EmptyBatch() {
  static const BatchPtr kBatch =
      arrow::RecordBatch::MakeEmpty(arrow::schema({{kRescuedColumn, JsonType()}})).ValueOrDie();
  return kBatch;
}

bool HasOwnColumns(const arrow::RecordBatch& batch) {
  return batch.num_columns() > (batch.schema()->GetFieldIndex(kRescuedColumn) < 0 ? 0 : 1);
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
