#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "headrace/codec/text/local_text.h"
#include "headrace/table/rescue.h"

// Columns of untyped text, as in CSV: what type they have, and their values in it.

namespace headrace {

/// What the numbers of a column may have around them. Anything else makes a misfit.
struct AmountSigns {
  /// A currency or percent sign.
  std::string_view unit;
  /// Whether (1) is -1, and no footnote.
  bool bracketed_digits = false;
};

struct TextReading {
  TypePtr type;
  char decimal_mark = '.';
  DateOrder date_order = DateOrder::kYearFirst;
  AmountSigns signs;
};

/// What is known of a whole file when one of its columns is decided.
struct TextConventions {
  std::optional<char> decimal_mark;
  std::optional<DateOrder> date_order;
  char delimiter = ',';
  /// Some column can be read only with that decimal mark.
  bool shows_point = false;
  bool shows_comma = false;
};

/// Trimmed unless its column is text, and followed by eight readable bytes. One without
/// data is null.
using TextCell = std::string_view;

/// Rules out, value by value, the ways in which a column could be read without loss. What some
/// cells do not change in a profile they would not change later, so copies can share the work.
class TextProfile {
 public:
  /// `line_of` gives the line of a cell by its index.
  void Observe(std::span<const TextCell> cells, const std::function<int64_t(size_t)>& line_of);

  bool operator==(const TextProfile&) const = default;
  /// No cell can change it any more.
  bool settled() const;
  bool empty() const { return count_ == 0; }
  /// No cell that `ParseSmallInteger` takes can change it any more.
  bool knows_small_integers() const { return knows_small_integers_; }
  void AddEvidence(TextConventions& conventions) const;
  /// Sets `remark` if the column stays text only because it is ambiguous or nearly something else.
  TextReading Decide(const TextConventions& conventions, std::string& remark) const;
  /// The rest of a sentence about the column, if `setting` might give it a better type than that.
  std::string Advice(const TextReading& decided, std::string_view setting) const;

 private:
  struct Example {
    std::string text;
    int64_t line = 0;

    bool operator==(const Example&) const = default;
    std::string Describe() const;
  };
  struct NumberForm {
    bool as_integers = true;
    bool as_doubles = true;
    /// The most places of a number whose last is a zero, and the fewest of any with a fraction.
    size_t most_padded_places = 0;
    size_t fewest_places = SIZE_MAX;
    Example padded;
    Example shortest;

    bool operator==(const NumberForm&) const = default;
    bool possible() const { return as_integers || as_doubles; }
    void ObservePlaces(std::string_view plain, std::string_view text, int64_t line);
  };

  bool possible() const;
  /// Beside 0.5, 12% may be 12 or 0.12, so signs count only if no number but zero is without.
  bool only_amounts() const { return amount_.line > 0 && !has_bare_number_; }
  AmountSigns Signs() const { return only_amounts() ? AmountSigns{unit_, true} : AmountSigns{}; }
  void ObserveOne(std::string_view text, int64_t line, std::string& scratch);
  void ObserveNumber(std::string_view cell, int64_t line, std::string& scratch);
  void ObserveDate(std::string_view text, std::string& scratch);
  TextReading DecideNumber(const TextConventions& conventions, std::string& remark) const;
  TextReading DecideDate(const TextConventions& conventions, std::string& remark) const;

  /// Goes no further than one past the sample.
  int64_t count_ = 0;
  bool booleans_ = true;
  bool times_ = true;
  /// With a decimal point, and with a decimal comma.
  std::array<NumberForm, 2> numbers_;
  bool has_digits_ = false;
  bool knows_small_integers_ = false;
  bool has_point_ = false;
  bool has_comma_ = false;
  /// The first number with a unit or in brackets, and the first unit.
  Example amount_;
  std::string_view unit_;
  bool has_bare_number_ = false;
  /// By `DateOrder`.
  std::array<bool, 3> dates_ = {true, true, true};
  bool has_clock_ = false;
  bool has_offset_ = false;
  bool lacks_offset_ = false;

  /// The first value that shows the column's form, and the first that has none at all.
  Example example_;
  Example odd_one_;
  /// Among the first values, those that are something other than text by themselves.
  int typed_in_sample_ = 0;
};

/// A cell that the type cannot hold becomes null or the nearest value, and a misfit.
Result<ArrayPtr> ConvertText(const TextReading& reading, std::span<const TextCell> cells,
                             std::vector<Misfit>& misfits);

}  // namespace headrace
