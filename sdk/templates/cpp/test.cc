#include <iostream>

#include <arrow/array.h>
#include <arrow/json/from_string.h>
#include <arrow/record_batch.h>

#include "project.h"

namespace {

bool Has(const arrow::Array& values, const char* json) {
  const auto expected = arrow::json::ArrayFromJSONString(values.type(), json).ValueOrDie();
  std::cerr << values.Diff(*expected);
  return values.Equals(expected);
}

}  // namespace

int main() {
  // {{connector}}
  const auto batches =
      MakeConnector()->Data({"sample_data.parquet"}, {{"count", "2"}}).ValueOrDie();
  if (!Has(*batches.at(0)->GetColumnByName("name"), R"(["row 1", "row 2"])")) return 1;
  // {{end}}
  // {{functions}}
  const auto values = arrow::json::ArrayFromJSONString(arrow::int64(), "[4, null]").ValueOrDie();
  if (!Has(*MakeFunctions().at(0).scalar({values}).ValueOrDie(), "[8, null]")) return 1;
  // {{end}}
}
