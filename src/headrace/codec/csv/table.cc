#include "headrace/codec/csv/table.h"

#include <algorithm>
#include <set>

#include <arrow/api.h>

#include "headrace/base/json/json.h"
#include "headrace/base/text.h"
#include "headrace/codec/csv/small_integer.h"
#include "headrace/codec/json/parallel_lines.h"
#include "headrace/codec/json/rows.h"

namespace headrace {
namespace {

constexpr size_t kLayoutBytes = 512 << 10;

constexpr int64_t kCsvBytesInFlight = 4 << 20;
constexpr CsvCell kNoCell;
constexpr auto kUsualNullMarkers = std::to_array<std::string_view>({"NA", "NULL", "null", "\\N"});
constexpr std::string_view kGuessedEscapes =
    "backslashes are read as escapes, also outside quotes, where one at the end of a line joins it "
    "to the next. Set 'escape' to \\ to confirm that, or to an empty string to keep them.";

bool LooksLikeTotals(const CsvRecord& record) {
  const std::string label = AsciiLower(Trim(record.cells[0].text()));
  return label.starts_with("total") || label == "sum" || label == "grand total";
}

}  // namespace

/// Tries a block on copies of the profiles. Few blocks change any, and only those are done again.
struct CsvTable::Profiler {
  const CsvTable* table;
  CsvSplitter splitter;
  std::vector<ColumnProfile> profiles;
  std::vector<CsvRecord>* records = nullptr;
  std::vector<Gathered> columns;
  std::vector<TextCell> storage;
  CsvQuoting quoting;

  /// Adds the cells of `columns` to `into`, and leaves only the columns that this changed.
  void Observe(std::vector<ColumnProfile>& into) {
    std::vector<Gathered> changed;
    std::ignore = table->Gather(*records, columns, storage, [&](const Gathered& column) {
      ColumnProfile& profile = into[column.index];
      const ColumnProfile before = profile;
      if (profile.marker.empty()) profile.marker = column.marker;
      profile.text.Observe(column.cells, [this](size_t row) { return (*records)[row].line; });
      if (profile != before) changed.push_back({.index = column.index});
      return Status::OK();
    });
    columns = std::move(changed);
  }

  /// Sets `columns` to those whose profiles the records may change. Integers are commonest, and
  /// are much quicker to check where they stand than to gather.
  void ChooseColumns() {
    columns.clear();
    std::vector<size_t> integers;
    for (size_t i = 0; i < profiles.size(); ++i) {
      if (profiles[i].text.settled()) continue;
      if (profiles[i].text.knows_small_integers()) {
        integers.push_back(i);
      } else {
        columns.push_back({.index = i});
      }
    }
    for (const CsvRecord& record : *records) {
      const std::span<const CsvCell> cells = record.cells;
      for (auto at = integers.begin(); at != integers.end() && *at < cells.size();) {
        const std::string_view cell = cells[*at].text();
        int64_t value = 0;
        if (cell.empty() || ParseSmallInteger(cell, value) || cell == profiles[*at].marker) {
          ++at;
        } else {
          columns.push_back({.index = *at});
          at = integers.erase(at);
        }
      }
    }
  }

  void Decode(CsvText block) {
    records = &splitter.Split(block);
    bool has_ragged_rows = false;
    std::erase_if(*records, [&](const CsvRecord& record) {
      if (!table->IsData(record)) return true;
      const bool ragged = table->IsRagged(record);
      has_ragged_rows |= ragged;
      // The cells of one that is too long may be under the wrong columns.
      return ragged && record.cells.size() > profiles.size();
    });
    quoting = CsvQuoting::Of(splitter, *records, profiles.size(), has_ragged_rows);
    ChooseColumns();
    Observe(profiles);
  }
};

struct CsvTable::Converter {
  const CsvTable* table;
  CsvSplitter splitter;
  const StreamPlan* stream;
  Result<Rows> rows = Rows();
  std::vector<TextCell> storage;

  void Decode(CsvText block) {
    std::vector<CsvRecord>& records = splitter.Split(block);
    std::erase_if(records, [this](const CsvRecord& record) { return !table->IsData(record); });
    rows = table->Convert(records, *stream, storage);
    if (rows.ok()) rows->source_bytes = std::ssize(block);
  }
};

CsvTable::CsvTable(Reopen text, CsvOptions options)
    : text_(std::move(text)), options_(std::move(options)) {
  std::fill_n(special_starts_.begin(), ' ' + 1, true);
  const auto note = [this](std::string_view marker) {
    if (!marker.empty()) special_starts_[static_cast<uint8_t>(marker[0])] = true;
  };
  std::ranges::for_each(kUsualNullMarkers, note);
  if (options_.null_values) std::ranges::for_each(*options_.null_values, note);
}

Result<CsvTable> CsvTable::Profile(Reopen text, CsvOptions options, int64_t max_rows) {
  CsvTable table(std::move(text), std::move(options));
  ARROW_ASSIGN_OR_RAISE(const ByteStream stream, table.text_());
  ARROW_ASSIGN_OR_RAISE(std::string start, ReadPrefix(stream, kLayoutBytes));
  if (start.size() == kLayoutBytes)
    start.resize(std::min(start.find_last_of("\r\n"), start.size()));
  // A quote that is never closed is an error here, and may be none under other rules.
  const Status surveyed = table.Survey(start, max_rows);
  const CsvLayoutOptions& given = table.options_.layout;
  const CsvDialect& dialect = table.layout_.dialect;
  if (!given.escape && dialect.escape == '\0' &&
      (!surveyed.ok() || table.quoting_.SuggestsEscapes())) {
    CsvTable escaped(table.text_, table.options_);
    escaped.options_.layout.escape = '\\';
    if (escaped.Survey(start, max_rows).ok() && escaped.quoting_.Mends(table.quoting_)) {
      if (escaped.layout_.dialect.escapes_unquoted) escaped.warnings_.emplace_back(kGuessedEscapes);
      return escaped;
    }
  }
  if (!given.escape && dialect.escapes_unquoted) table.warnings_.emplace_back(kGuessedEscapes);
  // Many programs that separate by tabs never quote.
  const bool may_be_bare =
      !given.quote && dialect.delimiter == '\t' && !table.layout_.quoted_header;
  if (may_be_bare && (!surveyed.ok() || table.quoting_.SuggestsNoQuotes())) {
    CsvTable bare(table.text_, table.options_);
    bare.options_.layout.quote = '\0';
    bare.warnings_.emplace_back(
        "its quotes do not pair up, so they are read as ordinary characters. 'quote' sets that.");
    if (bare.Survey(start, max_rows).ok() && bare.quoting_.sound() &&
        (table.layout_.names.empty() ||
         bare.layout_.first_data_line <= table.layout_.first_data_line)) {
      return bare;
    }
  }
  ARROW_RETURN_NOT_OK(surveyed);
  ARROW_RETURN_NOT_OK(table.quoting_.CheckRowsAreApart());
  if (const auto doubt = table.quoting_.DoubtAboutRows(); doubt && !given.quote) {
    if (may_be_bare) return DataError(*doubt);
    table.warnings_.push_back(*doubt);
  }
  return table;
}

Status CsvTable::Survey(const std::string& start, int64_t max_rows) {
  layout_ = DetectCsvLayout(start, options_.layout);
  std::ranges::copy(layout_.remarks, std::back_inserter(warnings_));
  if (layout_.dialect.escape == '\\')
    notes_.emplace_back("a backslash escapes the quote after it. 'escape' sets that.");
  if (layout_.names.size() > JsonRowsBuilder::kMaxColumns) {
    return DataError("it has more than ", FormatCount(JsonRowsBuilder::kMaxColumns), " columns");
  }
  if (options_.skip_last_rows > 0) {
    ARROW_ASSIGN_OR_RAISE(const int64_t rows, EndAfter(INT64_MAX));
    max_rows = std::clamp<int64_t>(rows - options_.skip_last_rows, 0, max_rows);
  }
  if (max_rows < INT64_MAX) ARROW_RETURN_NOT_OK(EndAfter(max_rows));
  return ChooseTypes();
}

template <typename Decoder>
Status CsvTable::ForEachBlock(const Decoder& prototype,
                              const std::function<Status(Decoder&)>& deliver) const {
  ARROW_ASSIGN_OR_RAISE(ByteStream stream, text_());
  CsvBlockReader reader(std::move(stream), layout_.dialect, options_.max_record_bytes, last_line_);
  return DecodeLinesInParallel<Decoder>(
      reader, kCsvBytesInFlight, [&] { return prototype; },
      [&](Decoder& decoder) {
        return options_.stop.stop_requested() ? Interrupted() : deliver(decoder);
      });
}

bool CsvTable::IsData(const CsvRecord& record) const {
  const bool fence = record.cells.size() == 1 && record.cells[0].text() == "```";
  return record.line >= layout_.first_data_line && record.line <= last_line_ && !record.blank() &&
         !fence;
}

Result<int64_t> CsvTable::EndAfter(int64_t rows) {
  ARROW_ASSIGN_OR_RAISE(ByteStream stream, text_());
  CsvTokenizer tokenizer(std::move(stream), layout_.dialect, options_.max_record_bytes);
  if (rows == 0) last_line_ = 0;
  int64_t count = 0;
  while (count < rows) {
    if (options_.stop.stop_requested()) return Interrupted();
    ARROW_ASSIGN_OR_RAISE(const std::span<const CsvRecord> records, tokenizer.Next());
    if (records.empty()) break;
    for (const CsvRecord& record : records) {
      if (IsData(record) && ++count == rows) last_line_ = record.line;
    }
  }
  return count;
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
  return !in_text_column && std::ranges::count(kUsualNullMarkers, text) > 0;
}

[[gnu::noinline]] TextCell CsvTable::Tidy(const CsvCell& cell, Gathered& column) const {
  const std::string_view text = column.is_text ? cell.text() : Trim(cell.text());
  // Only quotes can tell an empty text from a missing one.
  if (text.empty() ? column.is_text && cell.quoted : !IsNullMarker(text, column.is_text))
    return text;
  if (column.marker.empty()) column.marker = text;
  return {};
}

/// A few rows at a time, which stay in the nearest cache while each column takes its cells.
void CsvTable::GatherSome(const std::vector<CsvRecord>& records,
                          std::span<Gathered> columns) const {
  constexpr size_t kRowsAtOnce = 32;
  const size_t rows = records.size();
  for (size_t first = 0; first < rows; first += kRowsAtOnce) {
    const auto some = std::span(records).subspan(first, std::min(kRowsAtOnce, rows - first));
    for (Gathered& column : columns) {
      const size_t index = column.index;
      TextCell* out = &column.cells[first];
      for (const CsvRecord& record : some) {
        const CsvCell& cell = index < record.cells.size() ? record.cells[index] : kNoCell;
        const bool ordinary = cell.size > 0 &&
                              !special_starts_[static_cast<uint8_t>(*cell.start)] &&
                              cell.start[cell.size - 1] > ' ';
        *out++ = ordinary ? cell.text() : Tidy(cell, column);
      }
    }
  }
}

Status CsvTable::Gather(const std::vector<CsvRecord>& records, std::span<Gathered> columns,
                        std::vector<TextCell>& storage,
                        const std::function<Status(const Gathered&)>& visit) const {
  // Short rows under a wide header have far more cells than bytes.
  constexpr size_t kCellsAtOnce = 1 << 17;
  const size_t rows = records.size();
  while (!columns.empty()) {
    const auto some =
        columns.first(std::clamp<size_t>(kCellsAtOnce / (rows + 1), 1, columns.size()));
    storage.resize(std::max(storage.size(), rows * some.size()));
    for (size_t i = 0; i < some.size(); ++i)
      some[i].cells = std::span(storage).subspan(i * rows, rows);
    GatherSome(records, some);
    for (const Gathered& column : some) ARROW_RETURN_NOT_OK(visit(column));
    columns = columns.subspan(some.size());
  }
  return Status::OK();
}

Status CsvTable::ChooseTypes() {
  const size_t width = layout_.names.size();
  Profiler whole{this, CsvSplitter(layout_.dialect), std::vector<ColumnProfile>(width)};
  int64_t totals_line = 0;
  ARROW_RETURN_NOT_OK(ForEachBlock<Profiler>(whole, [&](Profiler& block) {
    block.Observe(whole.profiles);
    block.profiles = whole.profiles;
    quoting_.Add(block.quoting);
    if (!block.records->empty()) {
      totals_line = LooksLikeTotals(block.records->back()) ? block.records->back().line : 0;
    }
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
  for (const ColumnProfile& profile : whole.profiles) profile.text.AddEvidence(conventions);
  std::set<std::string> used_markers;
  for (size_t i = 0; i < width; ++i) {
    const auto& [profile, marker] = whole.profiles[i];
    if (layout_.unnamed[i] && profile.empty() && marker.empty()) continue;
    std::string remark;
    Column& column =
        columns_.emplace_back(Column{i, layout_.names[i], profile.Decide(conventions, remark)});
    const std::string setting = Quote("types." + column.name);
    if (profile.empty() && !marker.empty() && !options_.null_values)
      column.reading.type = arrow::utf8();
    if (const auto declared = options_.types.find(column.name); declared != options_.types.end()) {
      column.reading = {.type = declared->second,
                        .decimal_mark = options_.decimal_mark.value_or(
                            conventions.shows_comma ? ',' : column.reading.decimal_mark),
                        .date_order = options_.date_order.value_or(column.reading.date_order),
                        .signs = column.reading.signs};
    } else if (!remark.empty()) {
      warnings_.push_back(Concat("column ", Quote(column.name), " is kept as text: ", remark));
    } else if (const std::string advice = profile.Advice(column.reading, setting);
               !advice.empty()) {
      warnings_.push_back(Concat("column ", Quote(column.name), " ", advice));
    }
    if (!marker.empty() && !options_.null_values &&
        column.reading.type->id() != arrow::Type::STRING)
      used_markers.insert(marker);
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

Result<Rows> CsvTable::Convert(const std::vector<CsvRecord>& records, const StreamPlan& stream,
                               std::vector<TextCell>& storage) const {
  arrow::FieldVector fields;
  arrow::ArrayVector arrays;
  std::vector<Misfit> misfits;
  std::vector<const Column*> selected;
  std::vector<Gathered> gathered;
  for (const Column& column : columns_) {
    if (!stream.Selects(column.name)) continue;
    selected.push_back(&column);
    gathered.push_back({column.index, column.reading.type->id() == arrow::Type::STRING});
  }
  ARROW_RETURN_NOT_OK(Gather(records, gathered, storage, [&](const Gathered& texts) -> Status {
    const Column& column = *selected[arrays.size()];
    const size_t first = misfits.size();
    ARROW_ASSIGN_OR_RAISE(arrays.emplace_back(), ConvertText(column.reading, texts.cells, misfits));
    NameMisfits(std::span(misfits).subspan(first),
                *fields.emplace_back(arrow::field(column.name, arrays.back()->type())));
    return Status::OK();
  }));
  for (int64_t row = 0; row < std::ssize(records); ++row) {
    const CsvRecord& record = records[row];
    if (!IsRagged(record)) continue;
    Json line = {{"line", record.line}};
    // They may belong to columns that were left out on purpose.
    const bool shown = fields.size() == columns_.size() && stream.hashed_columns.empty();
    for (const CsvCell& cell : shown ? record.cells : std::span<const CsvCell>())
      line["cells"].push_back(cell.text());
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
  const auto deliver = [&](Result<Rows> rows) {
    return rows.ok() ? send(*std::move(rows)) : rows.status();
  };
  if (std::vector<TextCell> none; last_line_ == 0) return deliver(Convert({}, stream, none));
  return ForEachBlock<Converter>({this, CsvSplitter(layout_.dialect), &stream},
                                 [&](Converter& block) { return deliver(std::move(block.rows)); });
}

}  // namespace headrace
