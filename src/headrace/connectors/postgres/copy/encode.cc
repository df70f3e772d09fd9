#include "headrace/connectors/postgres/copy/encode.h"

#include <array>

#include <arrow/api.h>
#include <arrow/extension/opaque.h>

#include "headrace/base/byte_scan.h"
#include "headrace/codec/text/render.h"
#include "headrace/connectors/postgres/copy/wire.h"
#include "headrace/connectors/postgres/types.h"

namespace headrace::postgres {
namespace {

using Encoded = std::shared_ptr<arrow::BinaryArray>;

void PutNumeric(__int128 value, int scale, std::string& out) {
  unsigned __int128 rest = value < 0 ? -static_cast<unsigned __int128>(value) : value;
  // Groups of four digits meet at the point, so the last may have only its first few.
  constexpr std::array kPowers = {1, 10, 100, 1000};
  std::array<int16_t, 12> groups{};
  int count = 0;
  if (const int partial = scale % 4; partial > 0) {
    groups[count++] = static_cast<int16_t>(rest % kPowers[partial] * kPowers[4 - partial]);
    rest /= kPowers[partial];
  }
  for (; rest > 0; rest /= 10'000) groups[count++] = static_cast<int16_t>(rest % 10'000);
  // The server drops trailing zeros, and `Exchange` compares bytes.
  int zeros = 0;
  while (zeros < count && groups[zeros] == 0) ++zeros;
  Put(static_cast<int16_t>(count - zeros), out);
  Put(static_cast<int16_t>(value == 0 ? 0 : count - 1 - ((scale + 3) / 4)), out);
  Put(value < 0 ? kNumericNegative : uint16_t{0}, out);
  Put(static_cast<int16_t>(scale), out);
  while (count > zeros) Put(groups[--count], out);
}

template <typename Value, typename Write>
Result<Encoded> EncodeValues(const arrow::Array& array, const Write& write) {
  const auto* values =
      array.data()->GetValues<char>(1, array.offset() * static_cast<int64_t>(sizeof(Value)));
  return RenderEach(array, [&](int64_t row, std::string& out) {
    Value value;
    std::memcpy(&value, values + (row * sizeof(Value)), sizeof value);
    write(value, out);
  });
}

/// A sum that wraps is beyond PostgreSQL's range, and refused by it.
template <typename Bits>
Result<Encoded> EncodeShifted(const arrow::Array& array, Bits epoch = 0) {
  return EncodeValues<Bits>(
      array, [epoch](Bits bits, std::string& out) { Put(static_cast<Bits>(bits - epoch), out); });
}

Result<Encoded> EncodeColumn(const ArrayPtr& array);

Result<Encoded> EncodeLists(const arrow::ListArray& lists) {
  const int32_t first = lists.value_offset(0);
  ARROW_ASSIGN_OR_RAISE(
      const Encoded items,
      EncodeColumn(lists.values()->Slice(first, lists.value_offset(lists.length()) - first)));
  const uint32_t oid = OidOf(*lists.value_type());
  return RenderEach(lists, [&](int64_t row, std::string& out) {
    const int32_t begin = lists.value_offset(row) - first;
    const int32_t end = begin + lists.value_length(row);
    bool has_null = false;
    for (int32_t i = begin; i < end; ++i) has_null |= items->IsNull(i);
    // As the server sends it: one dimension that starts at 1, or none if it is empty.
    for (const uint32_t word : {end > begin ? 1U : 0U, has_null ? 1U : 0U, oid}) Put(word, out);
    if (end == begin) return;
    for (const int32_t word : {end - begin, 1}) Put(word, out);
    for (int32_t i = begin; i < end; ++i) {
      Put(items->IsNull(i) ? -1 : items->value_length(i), out);
      if (items->IsValid(i)) out += items->GetView(i);
    }
  });
}

/// Each value's binary form.
Result<Encoded> EncodeColumn(const ArrayPtr& array) {
  const ArrayPtr storage = StorageOf(array);
  switch (storage->type_id()) {
    case arrow::Type::BOOL:
      return RenderEach(*array, [&](int64_t row, std::string& out) {
        out += static_cast<const arrow::BooleanArray&>(*array).Value(row) ? '\1' : '\0';
      });
    case arrow::Type::INT16:
      return EncodeShifted<uint16_t>(*array);
    case arrow::Type::INT32:
    case arrow::Type::FLOAT:
      return EncodeShifted<uint32_t>(*array);
    case arrow::Type::INT64:
    case arrow::Type::DOUBLE:
    case arrow::Type::TIME64:
      return EncodeShifted<uint64_t>(*array);
    case arrow::Type::DATE32:
      return EncodeShifted<uint32_t>(*array, kEpochDays);
    case arrow::Type::TIMESTAMP:
      return EncodeShifted<uint64_t>(*array, kEpochMicros);
    case arrow::Type::INTERVAL_MONTH_DAY_NANO:
      return EncodeValues<arrow::MonthDayNanoIntervalType::MonthDayNanos>(
          *array, [](const auto& span, std::string& out) {
            Put(span.nanoseconds / 1000, out);
            Put(span.days, out);
            Put(span.months, out);
          });
    case arrow::Type::DECIMAL128:
      return EncodeValues<__int128>(
          *array, [scale = static_cast<const arrow::DecimalType&>(*array->type()).scale()](
                      __int128 value, std::string& out) { PutNumeric(value, scale, out); });
    case arrow::Type::FIXED_SIZE_BINARY:
      return EncodeValues<std::array<char, 16>>(*storage, [](const auto& uuid, std::string& out) {
        out.append(uuid.data(), uuid.size());
      });
    case arrow::Type::LIST:
      return EncodeLists(static_cast<const arrow::ListArray&>(*array));
    default:
      const auto bytes = std::static_pointer_cast<arrow::BinaryArray>(storage);
      if (!IsJson(*array->type())) return bytes;
      return RenderEach(
          *bytes, [&](int64_t row, std::string& out) { (out += '\1') += bytes->GetView(row); });
  }
}

}  // namespace

Result<ArrayPtr> EncodeAs(const ArrayPtr& values, const std::string& type_name) {
  ARROW_ASSIGN_OR_RAISE(const Encoded encoded, EncodeColumn(StorageOf(values)));
  ARROW_ASSIGN_OR_RAISE(const ArrayPtr bytes, encoded->View(arrow::binary()));
  return arrow::ExtensionType::WrapArray(
      arrow::extension::opaque(arrow::binary(), type_name, kDialect), bytes);
}

Status EncodeRows(const arrow::RecordBatch& batch, std::string& out) {
  std::vector<Encoded> columns;
  size_t size = batch.num_rows() * (2 + (4 * static_cast<size_t>(batch.num_columns())));
  for (const ArrayPtr& column : batch.columns()) {
    ARROW_ASSIGN_OR_RAISE(columns.emplace_back(), EncodeColumn(column));
    size += columns.back()->total_values_length();
  }
  out.resize(size);
  char* at = out.data();
  for (int64_t row = 0; row < batch.num_rows(); ++row) {
    at = Put(static_cast<int16_t>(columns.size()), at);
    for (const Encoded& column : columns) {
      if (column->IsNull(row)) {
        at = Put(int32_t{-1}, at);
      } else {
        const std::string_view bytes = column->GetView(row);
        at = Put(static_cast<int32_t>(bytes.size()), at);
        CopyBytes(bytes, at);
        at += bytes.size();
      }
    }
  }
  out.resize(at - out.data());
  return Status::OK();
}

}  // namespace headrace::postgres
