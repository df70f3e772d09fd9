#include "headrace/codec/csv/column.h"

#include <algorithm>

#include <arrow/api.h>
#include <arrow/util/bit_util.h>
#include <arrow/util/bitmap_builders.h>

#include "headrace/base/byte_scan.h"
#include "headrace/base/json/raw_json.h"
#include "headrace/base/text.h"
#include "headrace/codec/csv/small_integer.h"
#include "headrace/codec/text/scalar_text.h"

namespace headrace {
namespace {

constexpr int kSampleValues = 100;
constexpr std::array kMarks = {'.', ','};

Fit ParseBoolean(std::string_view text, bool& value) {
  value = text == "true" || text == "True" || text == "TRUE";
  return value || text == "false" || text == "False" || text == "FALSE" ? Fit::kExact : Fit::kNone;
}

bool IsDecimalDigit(char letter) { return letter >= '0' && letter <= '9'; }

/// The commonest kind of number, which every form reads alike and a double holds.
bool IsShortInteger(std::string_view text) {
  if (text.starts_with('-')) text.remove_prefix(1);
  return !text.empty() && text.size() <= 15 && (text[0] != '0' || text.size() == 1) &&
         std::ranges::all_of(text, IsDecimalDigit);
}

/// Whether it looks like a number other than zero, with no unit and no sign but a leading one.
bool IsBareNumber(std::string_view text) {
  return text.find_first_not_of("0123456789.,' +-eE") == std::string_view::npos &&
         text.find_first_of("123456789") != std::string_view::npos && !text.ends_with('-');
}

bool IsBracketedDigits(std::string_view text) {
  return text.starts_with('(') && text.find_first_not_of("(0123456789)") == std::string_view::npos;
}

bool HasOffset(std::string_view clock) {
  return std::ranges::any_of(clock, [](char letter) {
    return letter == '+' || letter == '-' || letter == 'Z' || letter == 'z' || letter == 'U';
  });
}

template <typename Value, typename Parse>
Result<ArrayPtr> ConvertEach(const TypePtr& type, std::span<const TextCell> cells,
                             std::vector<Misfit>& misfits, const Parse& parse) {
  const int64_t rows = std::ssize(cells);
  ARROW_ASSIGN_OR_RAISE(std::shared_ptr<arrow::Buffer> validity, arrow::AllocateBitmap(rows));
  ARROW_ASSIGN_OR_RAISE(std::shared_ptr<arrow::Buffer> buffer,
                        arrow::AllocateBuffer(rows * static_cast<int64_t>(sizeof(Value))));
  uint8_t* valid = validity->mutable_data();
  auto* values = buffer->mutable_data_as<Value>();
  arrow::bit_util::SetBitsTo(valid, 0, rows, true);
  int64_t nulls = 0;
  for (int64_t row = 0; row < rows; ++row) {
    const TextCell cell = cells[row];
    Value value{};
    const Fit fit = cell.data() == nullptr ? Fit::kNone : parse(cell, value);
    values[row] = value;
    if (fit == Fit::kExact) [[likely]] {
      continue;
    }
    if (cell.data() != nullptr) misfits.push_back({.row = row, .original = JsonString(cell)});
    if (fit == Fit::kNearest) continue;
    arrow::bit_util::ClearBit(valid, row);
    ++nulls;
  }
  if constexpr (std::is_same_v<Value, bool>) {
    ARROW_ASSIGN_OR_RAISE(buffer, arrow::internal::BytesToBits({buffer->data(), cells.size()}));
  }
  return arrow::MakeArray(
      arrow::ArrayData::Make(type, rows, {nulls > 0 ? validity : nullptr, buffer}, nulls));
}

Result<ArrayPtr> Strings(std::span<const TextCell> cells) {
  int64_t bytes = 0;
  for (const TextCell cell : cells) bytes += std::ssize(cell);
  if (bytes > INT32_MAX) return Status::CapacityError("a value is larger than 2 GiB");
  const int64_t rows = std::ssize(cells);
  ARROW_ASSIGN_OR_RAISE(std::shared_ptr<arrow::Buffer> validity, arrow::AllocateBitmap(rows));
  ARROW_ASSIGN_OR_RAISE(std::shared_ptr<arrow::Buffer> ends, arrow::AllocateBuffer((rows + 1) * 4));
  ARROW_ASSIGN_OR_RAISE(std::shared_ptr<arrow::Buffer> text, arrow::AllocateBuffer(bytes));
  uint8_t* valid = validity->mutable_data();
  auto* offsets = ends->mutable_data_as<int32_t>();
  uint8_t* out = text->mutable_data();
  arrow::bit_util::SetBitsTo(valid, 0, rows, true);
  int32_t size = offsets[0] = 0;
  int64_t nulls = 0;
  for (int64_t row = 0; row < rows; ++row) {
    const TextCell cell = cells[row];
    CopyBytes(cell, out + size);
    offsets[row + 1] = size += static_cast<int32_t>(cell.size());
    if (cell.data() != nullptr) continue;
    arrow::bit_util::ClearBit(valid, row);
    ++nulls;
  }
  return std::make_shared<arrow::StringArray>(rows, ends, text, nulls > 0 ? validity : nullptr,
                                              nulls);
}

}  // namespace

std::string TextProfile::Example::Describe() const {
  return Concat(Quote(Clip(text, 40)), " on line ", line);
}

bool TextProfile::possible() const {
  return booleans_ || times_ || numbers_[0].possible() || numbers_[1].possible() || dates_[0] ||
         dates_[1] || dates_[2];
}

void TextProfile::NumberForm::ObservePlaces(std::string_view plain, std::string_view text,
                                            int64_t line) {
  size_t places = 0;
  while (places < plain.size() && IsDecimalDigit(plain[plain.size() - places - 1])) ++places;
  if (places == plain.size() || plain[plain.size() - places - 1] != '.') return;
  if (places < fewest_places) {
    fewest_places = places;
    shortest = {std::string(text), line};
  }
  if (places > most_padded_places && plain.ends_with('0')) {
    most_padded_places = places;
    padded = {std::string(text), line};
  }
}

void TextProfile::ObserveNumber(std::string_view cell, int64_t line, std::string& scratch) {
  std::string_view unit;
  std::string bare;
  const std::string_view text = WithoutUnit(cell, unit, bare);
  has_digits_ = has_digits_ || text.back() <= '9';
  if (text.data() != cell.data() && amount_.line == 0) amount_ = {std::string(cell), line};
  if (unit_.empty()) unit_ = unit;
  if (IsShortInteger(text)) return;
  has_point_ = has_point_ || text.find('.') != std::string_view::npos;
  has_comma_ = has_comma_ || text.find(',') != std::string_view::npos;
  for (size_t i = 0; i < numbers_.size(); ++i) {
    NumberForm& form = numbers_[i];
    if (!form.possible()) continue;
    const std::string_view plain = PlainNumber(text, kMarks[i], scratch);
    double number = 0;
    form.as_integers = form.as_integers && ParseInteger(plain).has_value();
    form.as_doubles =
        form.as_doubles && !plain.empty() && ParseDouble(plain, number) == Fit::kExact;
    if (form.as_doubles) form.ObservePlaces(plain, cell, line);
  }
}

void TextProfile::ObserveDate(std::string_view text, std::string& scratch) {
  for (size_t i = 0; i < dates_.size(); ++i) {
    if (!dates_[i]) continue;
    const std::string_view iso = IsoDateTime(text, static_cast<DateOrder>(i), scratch);
    int64_t micros = 0;
    dates_[i] = ParseTimestamp(iso, /*zoned=*/true, micros) == Fit::kExact;
    if (!dates_[i]) continue;
    has_clock_ |= iso.size() > 10 && iso.substr(10) != " BC";
    (HasOffset(iso.substr(10)) ? has_offset_ : lacks_offset_) = true;
  }
}

void TextProfile::ObserveOne(std::string_view text, int64_t line, std::string& scratch) {
  if (count_ <= kSampleValues) ++count_;
  if (count_ > 1 && count_ <= kSampleValues) {
    TextProfile alone;
    alone.ObserveOne(text, line, scratch);
    typed_in_sample_ += alone.typed_in_sample_;
  }
  if (possible() || only_amounts()) has_bare_number_ = has_bare_number_ || IsBareNumber(text);
  if (!possible()) return;
  bool truth = false;
  int64_t micros = 0;
  booleans_ = booleans_ && ParseBoolean(text, truth) == Fit::kExact;
  // Without seconds it may be a score or a length of time.
  times_ = times_ && text.size() >= 8 && !HasOffset(text) && ParseTime(text, micros) == Fit::kExact;
  if (numbers_[0].possible() || numbers_[1].possible()) ObserveNumber(text, line, scratch);
  ObserveDate(text, scratch);
  if (example_.line == 0 && !IsShortInteger(text)) example_ = {std::string(text), line};
  if (!possible()) odd_one_ = {std::string(text), line};
  if (count_ == 1 && possible()) ++typed_in_sample_;
}

bool TextProfile::settled() const {
  return count_ > kSampleValues && !possible() && !only_amounts();
}

void TextProfile::Observe(std::span<const TextCell> cells,
                          const std::function<int64_t(size_t)>& line_of) {
  std::string scratch;
  // Once the sample is complete, small integers say no more than the first that is not zero, and
  // neither does a value that is repeated.
  TextCell last;
  for (size_t i = 0; i < cells.size(); ++i) {
    int64_t value = 0;
    const TextCell cell = cells[i];
    if (cell.empty()) continue;
    const bool integer = ParseSmallInteger(cell, value);
    if ((integer && knows_small_integers_) || cell == last) continue;
    ObserveOne(cell, line_of(i), scratch);
    if (settled()) return;
    if (count_ <= kSampleValues) continue;
    knows_small_integers_ |= integer && value != 0;
    last = cell;
  }
}

void TextProfile::AddEvidence(TextConventions& conventions) const {
  if ((!has_point_ && !has_comma_) || amount_.line > 0) return;
  conventions.shows_point |= numbers_[0].possible() && !numbers_[1].possible();
  conventions.shows_comma |=
      numbers_[1].possible() && !numbers_[0].possible() && conventions.delimiter != ',';
}

TextReading TextProfile::DecideNumber(const TextConventions& conventions,
                                      std::string& remark) const {
  std::optional<char> mark = conventions.decimal_mark;
  const bool point = numbers_[0].possible();
  const bool comma = numbers_[1].possible();
  if (!mark && point && comma && (has_point_ || has_comma_) &&
      conventions.shows_point != conventions.shows_comma) {
    mark = conventions.shows_point ? '.' : ',';
  }
  // Semicolons are a sign of decimal commas, beside which 1.234 may be a thousand and more.
  if (!mark && point && (!comma || (!has_comma_ && (!has_point_ || conventions.delimiter != ';'))))
    mark = '.';
  // Between commas, "1,2" is as likely a list.
  if (!mark && comma && !point && conventions.delimiter != ',') mark = ',';
  if (!mark) {
    remark = example_.Describe() +
             " can be read in more than one way. Set 'decimal' to . or , to read numbers.";
    if (amount_.line > 0) remark += " They also need 'types' to be set to number.";
    return {.type = arrow::utf8(), .signs = Signs()};
  }
  const NumberForm& form = numbers_[*mark == '.' ? 0 : 1];
  if (!form.possible() || amount_.line > 0)
    return {.type = arrow::utf8(), .decimal_mark = *mark, .signs = Signs()};
  return {.type = form.as_integers ? arrow::int64() : arrow::float64(), .decimal_mark = *mark};
}

TextReading TextProfile::DecideDate(const TextConventions& conventions, std::string& remark) const {
  auto order = static_cast<DateOrder>(std::ranges::find(dates_, true) - dates_.begin());
  if (order != DateOrder::kYearFirst && conventions.date_order) {
    order = *conventions.date_order;
  } else if (dates_[1] && dates_[2]) {
    remark = example_.Describe() +
             " may be day or month first. Set 'date_order' to dmy or mdy to read dates.";
    return {arrow::utf8()};
  }
  if (has_offset_ && lacks_offset_)
    remark = "only some of its times have a time zone. Set 'types' to take the others as UTC.";
  if (!dates_.at(static_cast<size_t>(order)))
    remark = "some of its dates are not in the order that 'date_order' gives.";
  if (!remark.empty()) return {arrow::utf8()};
  if (!has_clock_) return {.type = arrow::date32(), .date_order = order};
  return {.type = has_offset_ ? InstantType() : WallClockType(), .date_order = order};
}

TextReading TextProfile::Decide(const TextConventions& conventions, std::string& remark) const {
  if (empty()) return {arrow::null()};
  if (booleans_) return {arrow::boolean()};
  if (times_) return {TimeOfDayType()};
  if ((numbers_[0].possible() || numbers_[1].possible()) && has_digits_)
    return DecideNumber(conventions, remark);
  if (dates_[0] || dates_[1] || dates_[2]) return DecideDate(conventions, remark);
  // A code with leading zeros is text, and no mistake.
  const bool code = odd_one_.text.find_first_not_of("+0123456789") == std::string::npos;
  if (!code && int64_t{typed_in_sample_} * 2 > std::min<int64_t>(count_, kSampleValues)) {
    remark =
        odd_one_.Describe() +
        " is unlike its other values. List that under 'null_values', or set 'types' to rescue it.";
  }
  return {.type = arrow::utf8(), .signs = Signs()};
}

std::string TextProfile::Advice(const TextReading& decided, std::string_view setting) const {
  const NumberForm& form = numbers_[decided.decimal_mark == '.' ? 0 : 1];
  if (form.possible() && amount_.line > 0) {
    return Concat("is kept as text: ", amount_.Describe(), " is more than a number. Set ", setting,
                  " to number to read its numbers alone.");
  }
  if (decided.type->id() != arrow::Type::DOUBLE || form.most_padded_places <= form.fewest_places)
    return "";
  return Concat("is read as numbers, which drops the last zero of ", form.padded.Describe(),
                ", although ", form.shortest.Describe(), " has fewer places. If they are ",
                "versions or codes, set ", setting, " to string; if not, to number.");
}

Result<ArrayPtr> ConvertText(const TextReading& reading, std::span<const TextCell> cells,
                             std::vector<Misfit>& misfits) {
  const TypePtr& type = reading.type;
  std::string scratch;
  std::string bare;
  const auto number = [&](std::string_view cell) {
    if (IsShortInteger(cell)) return cell;
    std::string_view unit;
    const std::string_view text = WithoutUnit(cell, unit, bare);
    if (!unit.empty() && unit != reading.signs.unit) return cell;
    if (!reading.signs.bracketed_digits && IsBracketedDigits(cell)) return cell;
    const std::string_view plain = PlainNumber(text, reading.decimal_mark, scratch);
    // Such as 007, in a column that the user says is of numbers.
    return plain.empty() && text.find_first_of(".,") == std::string_view::npos ? text : plain;
  };
  const auto date = [&](std::string_view text) {
    const std::string_view iso = IsoDateTime(text, reading.date_order, scratch);
    return iso.empty() ? text : iso;
  };
  switch (type->id()) {
    case arrow::Type::NA:
      // The file has changed since it was profiled, if there is anything here.
      if (std::ranges::any_of(cells, [](TextCell cell) { return cell.data() != nullptr; }))
        return Strings(cells);
      return std::make_shared<arrow::NullArray>(cells.size());
    case arrow::Type::BOOL:
      return ConvertEach<bool>(type, cells, misfits, ParseBoolean);
    case arrow::Type::INT64:
      return ConvertEach<int64_t>(type, cells, misfits, [&](TextCell cell, int64_t& value) {
        return ParseSmallInteger(cell, value) ? Fit::kExact : ParseInt64(number(cell), value);
      });
    case arrow::Type::DOUBLE:
      return ConvertEach<double>(type, cells, misfits, [&](TextCell cell, double& value) {
        return ParseDouble(number(cell), value);
      });
    case arrow::Type::DATE32:
      return ConvertEach<int32_t>(type, cells, misfits, [&](TextCell cell, int32_t& days) {
        return ParseDate(date(cell), days);
      });
    case arrow::Type::TIME64:
      return ConvertEach<int64_t>(type, cells, misfits, ParseTime);
    case arrow::Type::TIMESTAMP:
      return ConvertEach<int64_t>(
          type, cells, misfits,
          [&, zoned = type->Equals(InstantType())](TextCell cell, int64_t& micros) {
            return ParseTimestamp(date(cell), zoned, micros);
          });
    default:
      return Strings(cells);
  }
}

}  // namespace headrace
