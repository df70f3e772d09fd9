#include <cstring>
#include <mutex>

#include <arrow/c/bridge.h>
#include <arrow/record_batch.h>

#include "../native/dispatch.h"
#include "session.h"

namespace headrace::sdk {
namespace {

arrow::Result<Json> Dispatch(const char* method, const Json& params, ArrowArray* input,
                             ArrowSchema* schema, ArrowArrayStream* output) {
  static std::mutex mutex;
  const std::scoped_lock lock(mutex);
  static Session session(Exported(), /*native=*/true);
  arrow::ArrayVector arguments;
  if (input != nullptr) {
    ARROW_ASSIGN_OR_RAISE(const auto batch, arrow::ImportRecordBatch(input, schema));
    arguments = batch->columns();
  }
  ARROW_ASSIGN_OR_RAISE(const Session::Answer answer, session.Call(method, params, arguments));
  if (answer.batches.empty()) return answer.result;
  ARROW_ASSIGN_OR_RAISE(const auto rows, arrow::RecordBatchReader::Make(answer.batches));
  ARROW_RETURN_NOT_OK(arrow::ExportRecordBatchReader(rows, output));
  return answer.result;
}

}  // namespace
}  // namespace headrace::sdk

int32_t headrace_dispatch(char* method, char* params, char* more_params, ArrowArray* input,
                          ArrowSchema* input_schema, ArrowArrayStream* output, char** reply) try {
  auto all = headrace::sdk::Json::parse(params);
  all.update(headrace::sdk::Json::parse(more_params));
  const auto result = headrace::sdk::Dispatch(method, all, input, input_schema, output);
  *reply =
      ::strdup((result.ok() ? headrace::sdk::Dump(*result) : result.status().message()).c_str());
  return result.ok() ? 0 : -1;
} catch (const std::exception& error) {
  *reply = ::strdup(error.what());
  return -1;
}
