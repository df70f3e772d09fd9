#include "headrace/codec/text/scalar_text.h"

#include <charconv>
#include <random>

#include "expect.h"

namespace headrace {
namespace {

template <typename Value>
struct Case {
  std::string text;
  Fit fit = Fit::kNone;
  Value value{};
};

template <typename Value, typename Parse>
void Check(const Parse& parse, const std::vector<Case<Value>>& cases) {
  for (const auto& [text, fit, expected] : cases) {
    Value value{};
    EXPECT_EQ(parse(text, value), fit) << text;
    EXPECT_EQ(fit == Fit::kNone ? Value{} : value, expected) << text;
  }
}

TEST(ParseInt64, TakesAnySpellingOfAWholeNumberInRange) {
  Check<int64_t>(ParseInt64, {{"-0.0", Fit::kExact, 0},
                              {"1200e-2", Fit::kExact, 12},
                              {"0.012E3", Fit::kExact, 12},
                              {"9.223372036854775807e18", Fit::kExact, INT64_MAX},
                              {"-9223372036854775808.0", Fit::kExact, INT64_MIN},
                              {"9223372036854775808.0"},
                              {"1e19"},
                              {"1e99999999999"},
                              {"12.01"},
                              {"true"},
                              {"."},
                              {""}});
}

TEST(ParseDouble, KnowsWhenDigitsAreLost) {
  Check<double>(ParseDouble, {{"1.500000000000000000000", Fit::kExact, 1.5},
                              {"1E+300", Fit::kExact, 1e300},
                              {"5e-324", Fit::kExact, 5e-324},
                              {"7e-324", Fit::kNearest, 5e-324},
                              {"1234567890123456768", Fit::kExact, 1234567890123456768.0},
                              {"1234567890123456800", Fit::kNearest, 1234567890123456768.0},
                              {"0.10000000000000001", Fit::kNearest, 0.1},
                              {"1e-999"},
                              {"1x"}});
}

TEST(ParseDouble, EveryShortestPrintingIsExact) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 100'000; ++i) {
    const auto expected = std::bit_cast<double>(random() & ~(uint64_t{1} << 52));
    std::array<char, 32> text{};
    const char* end =
        std::to_chars(text.begin(), text.end(), expected, std::chars_format::scientific).ptr;
    double value = 0;
    ASSERT_EQ(ParseDouble({text.data(), end}, value), Fit::kExact) << text.data();
    ASSERT_EQ(value, expected);
  }
}

TEST(ParseTimestamp, ReadsInstants) {
  Check<int64_t>(
      [](std::string_view text, int64_t& out) { return ParseTimestamp(text, true, out); },
      {{"1970-01-02", Fit::kExact, 86'400'000'000},
       {"1970-01-01T01:00+0100", Fit::kExact, 0},
       {"1970-01-01 00:00:00.000001000 -01", Fit::kExact, 3'600'000'001},
       {"1969-12-31T23:59:59.9999999Z", Fit::kNearest, -1},
       {"0001-12-31T00:00:00Z BC", Fit::kExact, -719'163 * 86'400'000'000},
       {"2016-12-31T23:59:60Z"},
       {"1970-01-01T00:00:00."},
       {"1970-01-01T00:00:00+01:00x"},
       {"2100-02-29"},
       {"03/04/2031"}});
}

TEST(ParseTimestamp, RefusesAnyStrayByte) {
  const std::string sound = "2031-11-28T19:59:48";
  int64_t micros = 0;
  ASSERT_EQ(ParseTimestamp(sound, true, micros), Fit::kExact);
  EXPECT_EQ(micros, 1'953'662'388'000'000);
  for (size_t at = 0; at < sound.size(); ++at) {
    const std::string_view allowed = std::isdigit(sound[at]) != 0 ? "0123456789" : "Tt +-";
    for (int byte = 0; byte < 256; ++byte) {
      std::string odd = sound;
      odd[at] = static_cast<char>(byte);
      if (odd == sound || allowed.find(odd[at]) != std::string_view::npos) continue;
      EXPECT_EQ(ParseTimestamp(odd, true, micros), Fit::kNone) << odd;
    }
  }
}

TEST(ParseDate, DropsATimeOnlyAsTheNearestValue) {
  Check<int32_t>(ParseDate, {{"2000-02-29", Fit::kExact, 11016},
                             {"1970-01-02T03:00:00Z", Fit::kNearest, 1},
                             {"1970-01-02x"}});
}

TEST(AppendBase64Decoded, RefusesWhatNoEncoderWrites) {
  Check<std::string>(AppendBase64Decoded, {{"aGk=", Fit::kExact, "hi"},
                                           {"aG\nk", Fit::kExact, "hi"},
                                           {"", Fit::kExact, ""},
                                           {"aGl="},
                                           {"aG=k"},
                                           {"a"}});
}

}  // namespace
}  // namespace headrace
