#include "headrace/codec/text_column.h"

#include <algorithm>

#include <arrow/api.h>

#include "headrace/codec/scalar_text.h"
#include "headrace/core/raw_json.h"
#include "headrace/core/text.h"

namespace headrace {
namespace {

constexpr int kSampleValues = 100;
constexpr std::array kMarks = {'.', ','};

Fit ParseBoolean(std::string_view text, bool& value) {
  value = text == "true" || text == "True" || text == "TRUE";
  return value || text == "false" || text == "False" || text == "FALSE" ? Fit::kExact : Fit::kNone;
}

/// The commonest kind of number, which every form reads alike and a double holds.
bool IsShortInteger(std::string_view text) {
  if (text.starts_with('-')) text.remove_prefix(1);
  return !text.empty() && text.size() <= 15 && (text[0] != '0' || text.size() == 1) &&
         std::ranges::all_of(text, [](char letter) { return letter >= '0' && letter <= '9'; });
}

bool HasOffset(std::string_view clock) {
  return clock.find_first_of("+-ZzU") != std::string_view::npos;
}

template <typename Builder, typename Parse>
Result<ArrayPtr> ConvertEach(const TypePtr& type, std::span<const TextCell> cells,
                             std::vector<Misfit>& misfits, const Parse& parse) {
  Builder builder(type, arrow::default_memory_pool());
  ARROW_RETURN_NOT_OK(builder.Reserve(std::ssize(cells)));
  for (const TextCell cell : cells) {
    typename Builder::value_type value{};
    const Fit fit = cell.data() == nullptr ? Fit::kNone : parse(cell, value);
    if (fit != Fit::kExact && cell.data() != nullptr)
      misfits.push_back({.row = builder.length(), .original = JsonString(cell)});
    fit == Fit::kNone ? builder.UnsafeAppendNull() : builder.UnsafeAppend(value);
  }
  return builder.Finish();
}

Result<ArrayPtr> Strings(std::span<const TextCell> cells) {
  int64_t bytes = 0;
  for (const TextCell cell : cells) bytes += std::ssize(cell);
  arrow::StringBuilder builder;
  ARROW_RETURN_NOT_OK(builder.Reserve(std::ssize(cells)));
  ARROW_RETURN_NOT_OK(builder.ReserveData(bytes));
  for (const TextCell cell : cells)
    cell.data() == nullptr ? builder.UnsafeAppendNull() : builder.UnsafeAppend(cell);
  return builder.Finish();
}

}  // namespace

std::string TextProfile::Example::Describe() const {
  return Concat(Quote(Clip(text, 40)), " on line ", line);
}

bool TextProfile::possible() const {
  return booleans_ || times_ || numbers_[0].possible() || numbers_[1].possible() || dates_[0] ||
         dates_[1] || dates_[2];
}

void TextProfile::ObserveNumber(std::string_view text) {
  has_digits_ = has_digits_ || text.back() <= '9';
  if (IsShortInteger(text)) return;
  has_point_ = has_point_ || text.find('.') != std::string_view::npos;
  has_comma_ = has_comma_ || text.find(',') != std::string_view::npos;
  for (size_t i = 0; i < numbers_.size(); ++i) {
    NumberForm& form = numbers_[i];
    if (!form.possible()) continue;
    const std::string_view plain = PlainNumber(text, kMarks[i], scratch_);
    double number = 0;
    form.as_integers = form.as_integers && ParseInteger(plain).has_value();
    form.as_doubles =
        form.as_doubles && !plain.empty() && ParseDouble(plain, number) == Fit::kExact;
  }
}

void TextProfile::ObserveDate(std::string_view text) {
  for (size_t i = 0; i < dates_.size(); ++i) {
    if (!dates_[i]) continue;
    const std::string_view iso = IsoDateTime(text, static_cast<DateOrder>(i), scratch_);
    int64_t micros = 0;
    dates_[i] = ParseTimestamp(iso, /*zoned=*/true, micros) == Fit::kExact;
    if (!dates_[i]) continue;
    has_clock_ |= iso.size() > 10 && iso.substr(10) != " BC";
    (HasOffset(iso.substr(10)) ? has_offset_ : lacks_offset_) = true;
  }
}

void TextProfile::Observe(std::string_view text, int64_t line) {
  ++count_;
  if (count_ > 1 && count_ <= kSampleValues) {
    TextProfile alone;
    alone.Observe(text, line);
    typed_in_sample_ += alone.typed_in_sample_;
  }
  if (!possible()) return;
  bool truth = false;
  int64_t micros = 0;
  booleans_ = booleans_ && ParseBoolean(text, truth) == Fit::kExact;
  // Without seconds it may be a score or a length of time.
  times_ = times_ && text.size() >= 8 && !HasOffset(text) && ParseTime(text, micros) == Fit::kExact;
  if (numbers_[0].possible() || numbers_[1].possible()) ObserveNumber(text);
  ObserveDate(text);
  if (example_.line == 0 && !IsShortInteger(text)) example_ = {std::string(text), line};
  if (!possible()) odd_one_ = {std::string(text), line};
  if (count_ == 1 && possible()) ++typed_in_sample_;
}

void TextProfile::AddEvidence(TextConventions& conventions) const {
  if (!has_point_ && !has_comma_) return;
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
    return {arrow::utf8()};
  }
  const NumberForm& form = numbers_[*mark == '.' ? 0 : 1];
  if (!form.possible()) return {arrow::utf8()};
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
  return {arrow::utf8()};
}

Result<ArrayPtr> ConvertText(const TextReading& reading, std::span<const TextCell> cells,
                             std::vector<Misfit>& misfits) {
  const TypePtr& type = reading.type;
  std::string scratch;
  const auto number = [&](std::string_view text) {
    if (IsShortInteger(text)) return text;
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
      return ConvertEach<arrow::BooleanBuilder>(type, cells, misfits, ParseBoolean);
    case arrow::Type::INT64:
      return ConvertEach<arrow::Int64Builder>(
          type, cells, misfits,
          [&](TextCell cell, int64_t& value) { return ParseInt64(number(cell), value); });
    case arrow::Type::DOUBLE:
      return ConvertEach<arrow::DoubleBuilder>(
          type, cells, misfits,
          [&](TextCell cell, double& value) { return ParseDouble(number(cell), value); });
    case arrow::Type::DATE32:
      return ConvertEach<arrow::Date32Builder>(
          type, cells, misfits,
          [&](TextCell cell, int32_t& days) { return ParseDate(date(cell), days); });
    case arrow::Type::TIME64:
      return ConvertEach<arrow::Time64Builder>(type, cells, misfits, ParseTime);
    case arrow::Type::TIMESTAMP:
      return ConvertEach<arrow::TimestampBuilder>(
          type, cells, misfits,
          [&, zoned = type->Equals(InstantType())](TextCell cell, int64_t& micros) {
            return ParseTimestamp(date(cell), zoned, micros);
          });
    default:
      return Strings(cells);
  }
}

}  // namespace headrace
