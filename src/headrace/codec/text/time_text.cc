#include <array>
#include <bit>
#include <chrono>

#include "headrace/base/byte_scan.h"
#include "headrace/codec/text/scalar_text.h"

namespace headrace {
namespace {

constexpr int64_t kMicrosPerSecond = 1'000'000;

/// Consumes the parts of a date or time from the front of its text.
class TimeReader {
 public:
  explicit TimeReader(std::string_view text)
      : before_christ_(text.ends_with('C') && text.ends_with(" BC")), rest_(text) {
    if (before_christ_) rest_.remove_suffix(3);
  }

  bool done() const { return rest_.empty(); }
  bool before_christ() const { return before_christ_; }
  /// There were digits finer than a microsecond.
  bool truncated() const { return truncated_; }

  bool Take(char expected) {
    if (!rest_.starts_with(expected)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  bool Date(int64_t& days) {
    Pairs pairs{};
    int day = 0;
    if (!Shaped("0000-00-", pairs) || !Digits<2>(day)) return false;
    const int year = (pairs[0] * 100) + pairs[2];
    const int month = pairs[5];
    const auto date = std::chrono::year(before_christ_ ? 1 - year : year) / month / day;
    days = std::chrono::sys_days(date).time_since_epoch().count();
    return date.ok();
  }

  bool Time(int64_t& micros) {
    Pairs pairs{};
    const bool has_seconds = Shaped("00:00:00", pairs);
    int hour = pairs[0];
    int minute = pairs[3];
    const int second = pairs[6];
    if (!has_seconds && (!Digits<2>(hour) || !Take(':') || !Digits<2>(minute))) return false;
    micros = ((hour * 3600) + (minute * 60) + second) * kMicrosPerSecond;
    if (has_seconds && (Take('.') || Take(',')) && !Fraction(micros)) return false;
    return hour < 24 && minute < 60 && second < 60;
  }

  /// Reads to the end: nothing, `Z`, ` UTC`, or `+HH[[:]MM[:SS]]`.
  bool Offset(int64_t& micros) {
    micros = 0;
    Take(' ');
    if (done() || (rest_.size() == 1 && (Take('Z') || Take('z'))) || SameBytes(rest_, "UTC"))
      return true;
    const bool west = Take('-');
    int hours = 0;
    int minutes = 0;
    int seconds = 0;
    if ((!west && !Take('+')) || !Digits<2>(hours)) return false;
    if ((Take(':') || !done()) && !Digits<2>(minutes)) return false;
    if (Take(':') && !Digits<2>(seconds)) return false;
    micros = ((hours * 3600) + (minutes * 60) + seconds) * kMicrosPerSecond * (west ? -1 : 1);
    return done() && hours < 24 && minutes < 60 && seconds < 60;
  }

 private:
  /// For each of eight bytes, the number that it makes with the next.
  using Pairs = std::array<uint8_t, 8>;

  /// Takes eight bytes at once, if they are like `shape`, in which 0 stands for any digit.
  bool Shaped(std::string_view shape, Pairs& pairs) {
    if (rest_.size() < pairs.size()) return false;
    // What a byte can take before its top bit is set: up to 9 for a digit, and else nothing.
    uint64_t headroom = 0;
    for (size_t i = 0; i < pairs.size(); ++i)
      headroom |= uint64_t{shape[i] == '0' ? 0x76U : 0x7FU} << (8 * i);
    const uint64_t digits = LoadBytes<uint64_t>(rest_.begin()) ^ LoadBytes<uint64_t>(shape.begin());
    if ((((digits + headroom) | digits) & 0x8080808080808080) != 0) return false;
    pairs = std::bit_cast<Pairs>((digits * 10) + (digits >> 8));
    rest_.remove_prefix(pairs.size());
    return true;
  }

  template <size_t kCount>
  bool Digits(int& out) {
    if (rest_.size() < kCount) return false;
    int value = 0;
    for (size_t i = 0; i < kCount; ++i) {
      if (rest_[i] < '0' || rest_[i] > '9') return false;
      value = (value * 10) + (rest_[i] - '0');
    }
    rest_.remove_prefix(kCount);
    out = value;
    return true;
  }

  bool Fraction(int64_t& micros) {
    int64_t weight = kMicrosPerSecond;
    for (int digit = 0; Digits<1>(digit);) {
      weight /= 10;
      micros += digit * weight;
      truncated_ |= weight == 0 && digit != 0;
    }
    return weight < kMicrosPerSecond;
  }

  bool before_christ_;
  std::string_view rest_;
  bool truncated_ = false;
};

}  // namespace

[[gnu::flatten]] Fit ParseDate(std::string_view text, int32_t& out) {
  TimeReader reader(text);
  int64_t days = 0;
  if (!reader.Date(days)) return Fit::kNone;
  out = static_cast<int32_t>(days);
  if (reader.done()) return Fit::kExact;
  int64_t micros = 0;
  return ParseTimestamp(text, /*zoned=*/false, micros) == Fit::kNone ? Fit::kNone : Fit::kNearest;
}

[[gnu::flatten]] Fit ParseTimestamp(std::string_view text, bool zoned, int64_t& out) {
  TimeReader reader(text);
  int64_t days = 0;
  int64_t time = 0;
  int64_t offset = 0;
  if (!reader.Date(days)) return Fit::kNone;
  if (!reader.done()) {
    const bool separated = reader.Take('T') || reader.Take(' ') || reader.Take('t');
    if (!separated || !reader.Time(time) || !reader.Offset(offset)) return Fit::kNone;
  }
  out = (days * kMicrosPerDay) + time - (zoned ? offset : 0);
  return reader.truncated() || (!zoned && offset != 0) ? Fit::kNearest : Fit::kExact;
}

[[gnu::flatten]] Fit ParseTime(std::string_view text, int64_t& out) {
  TimeReader reader(text);
  int64_t offset = 0;
  if (reader.before_christ() || !reader.Time(out) || !reader.Offset(offset)) return Fit::kNone;
  return reader.truncated() || offset != 0 ? Fit::kNearest : Fit::kExact;
}

}  // namespace headrace
