#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "headrace/codec/csv_layout.h"
#include "headrace/codec/text_column.h"

namespace headrace {

struct CsvOptions {
  CsvLayoutOptions layout;
  /// Records at the end that are not data, such as totals.
  int64_t skip_last_rows = 0;
  std::optional<char> decimal_mark;
  std::optional<DateOrder> date_order;
  /// Null in every column. If not given, the usual markers are null in columns that are not text.
  std::optional<std::vector<std::string>> null_values;
  std::map<std::string, TypePtr> types;
  int64_t max_record_bytes = 0;
  std::stop_token stop;
};

/// A CSV file, read twice: once to find the type that holds all of each column, and once to
/// convert. So no late value can be changed to suit a type that earlier ones suggested.
class CsvTable {
 public:
  /// Makes the first pass, over at most `max_rows` rows.
  static Result<CsvTable> Profile(Reopen text, CsvOptions options, int64_t max_rows = INT64_MAX);

  /// Without columns if the file is empty.
  SchemaPtr schema() const;
  /// What the user should be told, and what is only worth knowing.
  const std::vector<std::string>& warnings() const { return warnings_; }
  const std::vector<std::string>& notes() const { return notes_; }

  /// Sends at least one batch. A row of another length than the header's is a misfit.
  Status Read(const StreamPlan& stream, const RowsSink& send) const;

 private:
  struct Column {
    size_t index = 0;
    std::string name;
    TextReading reading;
  };
  using BlockVisitor = std::function<Status(const std::vector<CsvRecord>&, int64_t bytes)>;

  CsvTable(Reopen text, CsvOptions options)
      : text_(std::move(text)), options_(std::move(options)) {}

  /// Visits the first `max_rows` data records.
  Status ForEachBlock(int64_t max_rows, const BlockVisitor& visit) const;
  bool IsRagged(const CsvRecord& record) const;
  bool IsNullMarker(std::string_view text, bool in_text_column) const;
  Status CountRows();
  Status ChooseTypes(int64_t max_rows);
  Result<Rows> Convert(const std::vector<CsvRecord>& records, const StreamPlan& stream) const;

  Reopen text_;
  CsvOptions options_;
  CsvLayout layout_;
  int64_t data_rows_ = INT64_MAX;
  std::vector<Column> columns_;
  std::vector<std::string> warnings_;
  std::vector<std::string> notes_;
};

}  // namespace headrace
