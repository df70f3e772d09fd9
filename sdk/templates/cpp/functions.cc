#include <arrow/array.h>
#include <arrow/builder.h>

#include "project.h"

namespace {

arrow::Status Add(int64_t& total, int64_t value) {
  return __builtin_add_overflow(total, value, &total) ? arrow::Status::Invalid("overflow")
                                                      : arrow::Status::OK();
}

sdk::Values DoubleValue(const arrow::ArrayVector& args) {
  arrow::Int64Builder doubled;
  for (std::optional<int64_t> value : dynamic_cast<const arrow::Int64Array&>(*args.at(0))) {
    if (value) ARROW_RETURN_NOT_OK(Add(*value, *value));
    ARROW_RETURN_NOT_OK(doubled.AppendOrNull(value));
  }
  return doubled.Finish();
}

class Sum final : public sdk::Accumulator {
 public:
  arrow::Status Accumulate(const arrow::ArrayVector& args) override {
    for (const std::optional<int64_t> value : dynamic_cast<const arrow::Int64Array&>(*args.at(0)))
      ARROW_RETURN_NOT_OK(Add(total_, value.value_or(0)));
    return arrow::Status::OK();
  }

  arrow::Status Merge(const Accumulator& other) override {
    return Add(total_, dynamic_cast<const Sum&>(other).total_);
  }

  sdk::Values Evaluate() override {
    arrow::Int64Builder result;
    ARROW_RETURN_NOT_OK(result.Append(total_));
    return result.Finish();
  }

 private:
  int64_t total_ = 0;
};

}  // namespace

std::vector<sdk::Function> MakeFunctions() {
  return {{.name = "double_value",
           .input_types = {"Int64"},
           .return_type = "Int64",
           .scalar = DoubleValue},
          {.name = "sum_values", .input_types = {"Int64"}, .return_type = "Int64", .aggregate = [] {
             return std::make_unique<Sum>();
           }}};
}
