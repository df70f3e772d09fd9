#include "headrace/codec/csv_layout.h"

#include <algorithm>
#include <map>
#include <set>

#include "headrace/core/columns.h"
#include "headrace/core/text.h"

namespace headrace {
namespace {

constexpr size_t kSampleRecords = 200;
constexpr size_t kMostLinesAboveHeader = 30;

struct Line {
  int64_t number = 0;
  std::vector<std::string> cells;

  size_t Filled() const {
    return std::ranges::count_if(cells,
                                 [](const std::string& cell) { return !Trim(cell).empty(); });
  }

  size_t Numbers() const {
    return std::ranges::count_if(cells, [](const std::string& cell) {
      return cell.find_first_not_of("0123456789.,-:/ ") == std::string::npos &&
             cell.find_first_of("0123456789") != std::string::npos;
    });
  }
};

/// The first records that are not blank, from `first_line` on.
std::vector<Line> Sample(const std::string& start, const CsvDialect& dialect, int64_t first_line) {
  CsvTokenizer tokenizer(StreamOf(start), dialect, INT32_MAX);
  std::vector<Line> lines;
  // An error is the cut, or will be met again when the file is read.
  for (auto block = tokenizer.Next(); block.ok() && !block->empty(); block = tokenizer.Next()) {
    for (const CsvRecord& record : *block) {
      if (lines.size() == kSampleRecords) return lines;
      if (record.blank() || record.line < first_line) continue;
      Line& line = lines.emplace_back(Line{.number = record.line});
      for (const CsvCell& cell : record.cells) line.cells.emplace_back(cell.text());
    }
  }
  return lines;
}

/// The commonest number of cells, and how many lines have it.
std::pair<size_t, size_t> UsualWidth(const std::vector<Line>& lines) {
  std::map<size_t, size_t> counts;
  for (const Line& line : lines) ++counts[line.cells.size()];
  // A title's lines may outnumber those of a short table, which the last line is likely to be of.
  if (counts.size() > 1 && lines.size() < kMostLinesAboveHeader && counts.rbegin()->second > 1 &&
      lines.back().cells.size() == counts.rbegin()->first) {
    return *counts.rbegin();
  }
  std::pair<size_t, size_t> usual;
  for (const auto& entry : counts) {
    if (entry.second >= usual.second) usual = entry;
  }
  return usual;
}

/// The header is the first line, unless that is much emptier than a later one with no number in it.
size_t FindHeader(const std::vector<Line>& lines) {
  const size_t width = UsualWidth(lines).first;
  size_t header = 0;
  for (size_t i = 1; i < std::min(lines.size(), kMostLinesAboveHeader); ++i) {
    const Line& best = lines[header];
    const size_t missing = width - std::min(width, best.Filled());
    const bool short_line = best.cells.size() < width && (best.cells.size() == 1 || missing > 1);
    if (!short_line && (width < 3 || missing * 2 < width || missing < 2)) break;
    // Columns may well be called 2030 and 2031, but then the title is a line by itself.
    const bool names = lines[i].Numbers() == 0 || best.Filled() == 1;
    if (lines[i].cells.size() >= width && lines[i].Filled() > best.Filled() && names) header = i;
    if (lines[i].Filled() >= width && header != i) break;
  }
  return header;
}

CsvDialect ChooseDialect(const std::string& start, const CsvLayoutOptions& options,
                         int64_t first_line) {
  CsvDialect best{.delimiter = options.delimiter.value_or(','), .quote = options.quote};
  std::pair<size_t, size_t> best_score;
  for (const char delimiter :
       options.delimiter ? std::string(1, best.delimiter) : std::string("\t;,|")) {
    CsvDialect dialect{.delimiter = delimiter, .quote = options.quote};
    std::vector<Line> lines = Sample(start, dialect, first_line);
    if (lines.empty()) continue;
    const std::vector<std::string>& header =
        lines[options.skip_lines ? 0 : FindHeader(lines)].cells;
    dialect.spaced = header.size() > 1 &&
                     std::all_of(header.begin() + 1, header.end(),
                                 [](const std::string& cell) { return cell.starts_with(' '); });
    if (dialect.spaced) lines = Sample(start, dialect, first_line);
    if (lines.empty()) continue;
    // The delimiter is the one by which the header has the width of the most lines.
    const size_t width = lines[options.skip_lines ? 0 : FindHeader(lines)].cells.size();
    const size_t agreeing =
        std::ranges::count_if(lines, [&](const Line& line) { return line.cells.size() == width; });
    if (const auto score = std::pair(agreeing, width); width > 1 && score > best_score) {
      best_score = score;
      best = dialect;
    }
  }
  return best;
}

void NameColumns(const std::vector<std::string>& header, CsvLayout& layout) {
  std::set<std::string> spelled;
  for (const std::string& cell : header) spelled.emplace(Trim(cell));
  std::set<std::string> taken;
  for (const std::string& cell : header) {
    layout.unnamed.push_back(Trim(cell).empty());
    const std::string wanted = layout.unnamed.back() ? Concat("column_", layout.names.size() + 1)
                                                     : ColumnNameFor(std::string(Trim(cell)));
    std::string name = wanted;
    // A name that the header spells stays with that column.
    for (int copy = 2; taken.contains(name) || (name != Trim(cell) && spelled.contains(name));
         ++copy)
      name = Concat(wanted, "_", copy);
    if (name != wanted)
      layout.remarks.push_back(
          Concat("a second column ", Quote(wanted), " is loaded as ", Quote(name)));
    layout.names.push_back(*taken.insert(name).first);
  }
}

}  // namespace

CsvLayout DetectCsvLayout(const std::string& start, const CsvLayoutOptions& given) {
  CsvLayoutOptions options = given;
  int64_t first_line = options.skip_lines.value_or(0) + 1;
  // Excel's way of naming the delimiter.
  if (start.size() > 5 && AsciiLower(start.substr(0, 4)) == "sep=" &&
      (start[5] == '\r' || start[5] == '\n')) {
    options.delimiter = options.delimiter.value_or(start[4]);
    first_line = std::max<int64_t>(first_line, 2);
  }
  if (!options.header) options.skip_lines = first_line - 1;

  CsvLayout layout{.dialect = ChooseDialect(start, options, first_line),
                   .first_data_line = first_line};
  const std::vector<Line> lines = Sample(start, layout.dialect, first_line);
  if (lines.empty()) return layout;
  if (!options.header) {
    NameColumns(std::vector<std::string>(UsualWidth(lines).first), layout);
    layout.unnamed.assign(layout.names.size(), false);
    return layout;
  }
  const Line& header = lines[options.skip_lines ? 0 : FindHeader(lines)];
  layout.first_data_line = header.number + 1;
  if (&header != lines.data()) {
    layout.remarks.push_back(Concat("took line ", header.number,
                                    " as the header and passed over what is above it. ",
                                    "'skip_lines' sets that."));
  }
  if (header.Numbers() * 2 >= header.cells.size()) {
    layout.remarks.push_back(Concat("took line ", header.number,
                                    " as the header, although it looks like data. ",
                                    "If it is, set 'header' to false."));
  }
  NameColumns(header.cells, layout);
  return layout;
}

}  // namespace headrace
