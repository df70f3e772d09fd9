#include "headrace/codec/evolution.h"

#include <algorithm>

#include <arrow/api.h>
#include <arrow/compute/cast.h>
#include <arrow/util/base64.h>

#include "headrace/core/columns.h"
#include "headrace/core/raw_json.h"
#include "headrace/core/text.h"

namespace headrace {
namespace {

using ArrayPtr = std::shared_ptr<arrow::Array>;

/// Makes a string array from a string or binary one; `rewrite` appends the new form of a value.
template <typename Rewrite>
Result<ArrayPtr> RewriteEach(const arrow::Array& array, const Rewrite& rewrite) {
  const auto& values = static_cast<const arrow::BinaryArray&>(array);
  arrow::StringBuilder builder;
  std::string text;
  for (int64_t row = 0; row < values.length(); ++row) {
    if (values.IsNull(row)) {
      ARROW_RETURN_NOT_OK(builder.AppendNull());
      continue;
    }
    text.clear();
    rewrite(values.GetView(row), text);
    ARROW_RETURN_NOT_OK(builder.Append(text));
  }
  return builder.Finish();
}

Result<ArrayPtr> ToText(const ArrayPtr& array) {
  if (array->type_id() == arrow::Type::BINARY) {
    return RewriteEach(*array, [](std::string_view bytes, std::string& out) {
      out = arrow::util::base64_encode(bytes);
    });
  }
  const auto* instant = dynamic_cast<const arrow::TimestampType*>(array->type().get());
  if (instant == nullptr || instant->timezone().empty()) {
    return arrow::compute::Cast(*StorageOf(array), arrow::utf8());
  }
  // Casting an instant directly would need the system's time zone database.
  ARROW_ASSIGN_OR_RAISE(const ArrayPtr in_utc, array->View(arrow::timestamp(instant->unit())));
  ARROW_ASSIGN_OR_RAISE(const ArrayPtr text, ToText(in_utc));
  return RewriteEach(*text,
                     [](std::string_view time, std::string& out) { out.append(time) += "+00"; });
}

Result<ArrayPtr> ToJson(const ArrayPtr& array) {
  const bool bare = arrow::is_numeric(array->type_id()) || array->type_id() == arrow::Type::BOOL;
  ARROW_ASSIGN_OR_RAISE(const ArrayPtr text, ToText(array));
  ARROW_ASSIGN_OR_RAISE(const ArrayPtr json,
                        RewriteEach(*text, [bare](std::string_view value, std::string& out) {
                          if (bare && !value.ends_with("nan") && !value.ends_with("inf")) {
                            out = value;
                          } else {
                            AppendJsonString(value, out);
                          }
                        }));
  return arrow::ExtensionType::WrapArray(JsonType(), json);
}

Result<ArrayPtr> Widen(const ArrayPtr& array, const std::shared_ptr<arrow::DataType>& type) {
  if (array->type()->Equals(type)) return array;
  if (IsJson(*type)) return ToJson(array);
  if (type->id() == arrow::Type::STRING) return ToText(array);
  return arrow::compute::Cast(*array, type);
}

bool IntegerIntoDouble(const arrow::DataType& from, const arrow::DataType& to) {
  return from.id() == arrow::Type::INT64 && to.id() == arrow::Type::DOUBLE;
}

}  // namespace

std::shared_ptr<arrow::DataType> WiderType(const std::shared_ptr<arrow::DataType>& left,
                                           const std::shared_ptr<arrow::DataType>& right) {
  if (left->Equals(right)) return left;
  if (IsJson(*left) || IsJson(*right)) return JsonType();
  if (IntegerIntoDouble(*left, *right) || IntegerIntoDouble(*right, *left)) return arrow::float64();
  return arrow::utf8();
}

SchemaPtr MergeSchemas(const SchemaPtr& base, const SchemaPtr& incoming) {
  if (!base) return incoming;
  if (base->Equals(incoming)) return base;
  arrow::FieldVector fields = base->fields();
  for (const auto& field : incoming->fields()) {
    const int index = base->GetFieldIndex(field->name());
    if (index < 0) {
      fields.push_back(field);
    } else {
      fields[index] = fields[index]->WithType(WiderType(fields[index]->type(), field->type()));
    }
  }
  return arrow::schema(std::move(fields));
}

bool HasLargeIntegers(const arrow::RecordBatch& batch, const std::string& column) {
  const auto values = std::dynamic_pointer_cast<arrow::Int64Array>(batch.GetColumnByName(column));
  return values && std::any_of(values->begin(), values->end(), [](std::optional<int64_t> value) {
           return value && (*value > kMaxExactInteger || *value < -kMaxExactInteger);
         });
}

Result<SchemaPtr> KeepIntegersExact(SchemaPtr target, const arrow::Schema& schema,
                                    const LargeIntegerTest& has_large) {
  for (const auto& field : schema.fields()) {
    const int index = target->GetFieldIndex(field->name());
    if (index < 0 || !IntegerIntoDouble(*field->type(), *target->field(index)->type())) continue;
    ARROW_ASSIGN_OR_RAISE(const bool large, has_large(field->name()));
    if (large) {
      ARROW_ASSIGN_OR_RAISE(target, target->SetField(index, field->WithType(arrow::utf8())));
    }
  }
  return target;
}

Result<BatchPtr> Conform(const BatchPtr& batch, const SchemaPtr& target) {
  if (batch->schema()->Equals(target)) return batch;
  arrow::ArrayVector columns;
  for (const auto& field : target->fields()) {
    const ArrayPtr column = batch->GetColumnByName(field->name());
    ARROW_ASSIGN_OR_RAISE(columns.emplace_back(),
                          At(column ? Widen(column, field->type())
                                    : arrow::MakeArrayOfNull(field->type(), batch->num_rows()),
                             "column ", Quote(field->name())));
  }
  return arrow::RecordBatch::Make(target, batch->num_rows(), std::move(columns));
}

}  // namespace headrace
