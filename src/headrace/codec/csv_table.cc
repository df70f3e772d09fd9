#include "headrace/codec/csv_table.h"

#include <algorithm>
#include <set>

#include <arrow/api.h>

#include "headrace/codec/json_rows.h"
#include "headrace/core/json.h"
#include "headrace/core/text.h"

namespace headrace {
namespace {

constexpr size_t kLayoutBytes = 512 << 10;

std::string_view Trimmed(std::string_view text) {
  return !text.empty() && (text.front() <= ' ' || text.back() <= ' ') ? Trim(text) : text;
}

bool LooksLikeTotals(const CsvRecord& record) {
  const std::string label = AsciiLower(Trim(record.cells[0].text));
  return label.starts_with("total") || label == "sum" || label == "grand total";
}

}  // namespace

Result<CsvTable> CsvTable::Profile(Reopen text, CsvOptions options, int64_t max_rows) {
  CsvTable table(std::move(text), std::move(options));
  ARROW_ASSIGN_OR_RAISE(const ByteStream stream, table.text_());
  ARROW_ASSIGN_OR_RAISE(std::string start, ReadPrefix(stream, kLayoutBytes));
  if (start.size() == kLayoutBytes)
    start.resize(std::min(start.find_last_of("\r\n"), start.size()));
  table.layout_ = DetectCsvLayout(start, table.options_.layout);
  table.warnings_ = table.layout_.remarks;
  if (table.layout_.names.size() > JsonRowsBuilder::kMaxColumns) {
    return DataError("it has more than ", FormatCount(JsonRowsBuilder::kMaxColumns), " columns");
  }
  if (table.options_.skip_last_rows > 0) ARROW_RETURN_NOT_OK(table.CountRows());
  ARROW_RETURN_NOT_OK(table.ChooseTypes(std::min(max_rows, table.data_rows_)));
  return table;
}

Status CsvTable::ForEachBlock(int64_t max_rows, const BlockVisitor& visit) const {
  ARROW_ASSIGN_OR_RAISE(ByteStream stream, text_());
  CsvTokenizer tokenizer(std::move(stream), layout_.dialect, options_.max_record_bytes);
  std::vector<CsvRecord> data;
  while (max_rows > 0) {
    if (options_.stop.stop_requested()) return Interrupted();
    ARROW_ASSIGN_OR_RAISE(const std::span<const CsvRecord> records, tokenizer.Next());
    if (records.empty()) break;
    data.clear();
    for (const CsvRecord& record : records) {
      const bool fence = record.cells.size() == 1 && record.cells[0].text == "```";
      if (record.line >= layout_.first_data_line && !record.blank() && !fence && max_rows-- > 0)
        data.push_back(record);
    }
    ARROW_RETURN_NOT_OK(visit(data, tokenizer.block_bytes()));
  }
  return Status::OK();
}

Status CsvTable::CountRows() {
  int64_t rows = 0;
  ARROW_RETURN_NOT_OK(
      ForEachBlock(INT64_MAX, [&](const std::vector<CsvRecord>& records, int64_t /*bytes*/) {
        rows += std::ssize(records);
        return Status::OK();
      }));
  data_rows_ = std::max<int64_t>(rows - options_.skip_last_rows, 0);
  return Status::OK();
}

/// Empty cells beyond the header's, and unnamed columns left out at the end, do not count.
bool CsvTable::IsRagged(const CsvRecord& record) const {
  const size_t width = layout_.names.size();
  if (record.cells.size() == width) return false;
  if (record.cells.size() > width) return !CsvRecord{.cells = record.cells.subspan(width)}.blank();
  return std::find(layout_.unnamed.begin() + std::ssize(record.cells), layout_.unnamed.end(),
                   false) != layout_.unnamed.end();
}

bool CsvTable::IsNullMarker(std::string_view text, bool in_text_column) const {
  if (options_.null_values) return std::ranges::count(*options_.null_values, text) > 0;
  // In text, NA may be Namibia.
  return !in_text_column && (text == "NA" || text == "NULL" || text == "null" || text == "\\N");
}

Status CsvTable::ChooseTypes(int64_t max_rows) {
  const size_t width = layout_.names.size();
  std::vector<TextProfile> profiles(width);
  std::vector<std::string> markers(width);
  int64_t totals_line = 0;
  ARROW_RETURN_NOT_OK(
      ForEachBlock(max_rows, [&](const std::vector<CsvRecord>& records, int64_t /*bytes*/) {
        for (const CsvRecord& record : records) {
          // Its cells may be under the wrong columns.
          if (record.cells.size() > width && IsRagged(record)) continue;
          for (size_t i = 0; i < std::min(width, record.cells.size()); ++i) {
            const std::string_view text = Trimmed(record.cells[i].text);
            if (text.empty()) continue;
            if (IsNullMarker(text, /*in_text_column=*/false)) {
              markers[i] = text;
            } else {
              profiles[i].Observe(text, record.line);
            }
          }
        }
        if (!records.empty())
          totals_line = LooksLikeTotals(records.back()) ? records.back().line : 0;
        return Status::OK();
      }));
  if (totals_line > 0) {
    warnings_.push_back(Concat(
        "line ", totals_line,
        " looks like a total, and is loaded as a row. Set 'skip_last_rows' to 1 to leave it out."));
  }

  TextConventions conventions{.decimal_mark = options_.decimal_mark,
                              .date_order = options_.date_order,
                              .delimiter = layout_.dialect.delimiter};
  for (const TextProfile& profile : profiles) profile.AddEvidence(conventions);
  std::set<std::string> used_markers;
  for (size_t i = 0; i < width; ++i) {
    if (layout_.unnamed[i] && profiles[i].empty() && markers[i].empty()) continue;
    std::string remark;
    Column& column =
        columns_.emplace_back(Column{i, layout_.names[i], profiles[i].Decide(conventions, remark)});
    if (profiles[i].empty() && !markers[i].empty() && !options_.null_values)
      column.reading.type = arrow::utf8();
    if (const auto declared = options_.types.find(column.name); declared != options_.types.end()) {
      column.reading = {.type = declared->second,
                        .decimal_mark = options_.decimal_mark.value_or(
                            conventions.shows_comma ? ',' : column.reading.decimal_mark),
                        .date_order = options_.date_order.value_or(column.reading.date_order)};
    } else if (!remark.empty()) {
      warnings_.push_back(Concat("column ", Quote(column.name), " is kept as text: ", remark));
    }
    if (!markers[i].empty() && !options_.null_values &&
        column.reading.type->id() != arrow::Type::STRING)
      used_markers.insert(markers[i]);
  }
  for (const std::string& marker : used_markers) {
    notes_.push_back(Concat(
        Quote(marker), " is read as null in columns that are not text. 'null_values' sets that."));
  }
  return Status::OK();
}

SchemaPtr CsvTable::schema() const {
  arrow::FieldVector fields;
  for (const Column& column : columns_)
    fields.push_back(arrow::field(column.name, column.reading.type));
  return arrow::schema(std::move(fields));
}

Result<Rows> CsvTable::Convert(const std::vector<CsvRecord>& records,
                               const StreamPlan& stream) const {
  arrow::FieldVector fields;
  arrow::ArrayVector arrays;
  std::vector<Misfit> misfits;
  std::vector<TextCell> cells(records.size());
  for (const Column& column : columns_) {
    if (!stream.Selects(column.name)) continue;
    const bool is_text = column.reading.type->id() == arrow::Type::STRING;
    for (size_t row = 0; row < records.size(); ++row) {
      const CsvCell cell =
          column.index < records[row].cells.size() ? records[row].cells[column.index] : CsvCell();
      const std::string_view text = is_text ? cell.text : Trimmed(cell.text);
      // Only quotes can tell an empty text from a missing one.
      const bool missing = text.empty() ? !(is_text && cell.quoted) : IsNullMarker(text, is_text);
      cells[row] = missing ? TextCell() : text;
    }
    const size_t first = misfits.size();
    ARROW_ASSIGN_OR_RAISE(arrays.emplace_back(), ConvertText(column.reading, cells, misfits));
    NameMisfits(std::span(misfits).subspan(first),
                *fields.emplace_back(arrow::field(column.name, arrays.back()->type())));
  }
  for (int64_t row = 0; row < std::ssize(records); ++row) {
    const CsvRecord& record = records[row];
    if (!IsRagged(record)) continue;
    Json line = {{"line", record.line}};
    // They may belong to columns that were left out on purpose.
    const bool shown = fields.size() == columns_.size() && stream.hashed_columns.empty();
    for (const CsvCell& cell : shown ? record.cells : std::span<const CsvCell>())
      line["cells"].push_back(cell.text);
    misfits.push_back({row, "_headrace_line", Dump(line),
                       Concat("shows that line ", record.line, " has ", record.cells.size(),
                              " cells where the header has ", layout_.names.size())});
  }
  Rows rows{.batch = arrow::RecordBatch::Make(arrow::schema(std::move(fields)), std::ssize(records),
                                              std::move(arrays))};
  ARROW_RETURN_NOT_OK(Rescue(rows, std::move(misfits), stream.on_data_error));
  return rows;
}

Status CsvTable::Read(const StreamPlan& stream, const RowsSink& send) const {
  const BlockVisitor convert = [&](const std::vector<CsvRecord>& records, int64_t bytes) -> Status {
    ARROW_ASSIGN_OR_RAISE(Rows rows, Convert(records, stream));
    rows.source_bytes = bytes;
    return send(std::move(rows));
  };
  return data_rows_ == 0 ? convert({}, 0) : ForEachBlock(data_rows_, convert);
}

}  // namespace headrace
