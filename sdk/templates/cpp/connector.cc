#include <iostream>

#include <arrow/builder.h>
#include <arrow/record_batch.h>

#include "project.h"

namespace {

constexpr const char* kSample = "sample_data.parquet";

class MyConnector final : public sdk::Connector {
 public:
  arrow::Result<std::vector<sdk::Location>> Discover(const std::vector<std::string>& /*attached*/,
                                                     const sdk::Args& /*args*/) override {
    return std::vector<sdk::Location>{{.location = kSample, .version = "v1"}};
  }

  arrow::Result<arrow::RecordBatchVector> Data(const sdk::Location& location,
                                               const sdk::Args& args) override {
    if (location.location != kSample) return arrow::RecordBatchVector();
    const int64_t count = args.contains("count") ? std::stoll(args.at("count")) : 3;
    std::cout << "Making " << count << " rows\n";
    arrow::Int64Builder ids;
    arrow::StringBuilder names;
    arrow::DoubleBuilder values;
    for (int64_t id = 1; id <= count; ++id) {
      ARROW_RETURN_NOT_OK(ids.Append(id) & names.Append("row " + std::to_string(id)) &
                          values.Append(static_cast<double>(id) * 1.5));
    }
    arrow::ArrayVector columns(3);
    ARROW_RETURN_NOT_OK(ids.Finish(&columns[0]) & names.Finish(&columns[1]) &
                        values.Finish(&columns[2]));
    const auto schema = arrow::schema(
        {{"id", arrow::int64()}, {"name", arrow::utf8()}, {"value", arrow::float64()}});
    return arrow::RecordBatchVector{
        arrow::RecordBatch::Make(schema, columns[0]->length(), columns)};
  }
};

}  // namespace

std::shared_ptr<sdk::Connector> MakeConnector() { return std::make_shared<MyConnector>(); }
