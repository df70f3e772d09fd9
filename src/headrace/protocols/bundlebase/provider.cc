#include "headrace/protocols/bundlebase/provider.h"

#include <algorithm>
#include <set>

#include <arrow/record_batch.h>

#include "headrace/codec/foreign_arrow.h"
#include "headrace/core/text.h"

namespace headrace::bundlebase {
namespace {

/// Others join such names to folders.
bool IsSafe(const std::string& name) {
  return !name.empty() && name.find('\0') == std::string::npos &&
         std::ranges::count(Split(ReplaceAll(name, "\\", "/"), '/'), "..") == 0;
}

Status Invalid(const Status& status) {
  if (status.ok() || status.IsCancelled() || status.detail()) return status;
  return Error(ErrorCategory::kFrame,
               "its Arrow data cannot be read: ", Clip(status.message(), 1500));
}

}  // namespace

Json Location::ToJson() const {
  return {{"location", name}, {"must_copy", must_copy}, {"format", format}, {"version", version}};
}

Result<std::vector<Location>> ParseLocations(const Json& result) {
  // Go writes an empty list as null.
  const Json& entries = Member(result, "locations");
  if (!result.contains("locations") || !(entries.is_array() || entries.is_null())) {
    return DataError("its result has no list of 'locations'");
  }
  std::vector<Location> locations;
  std::set<std::string> names;
  for (const Json& entry : entries) {
    const std::string name = StringMember(entry, "location");
    if (!IsSafe(name)) {
      return DataError("location ", locations.size() + 1, " is ", Quote(Clip(name, 200)),
                       ". It must be a text that is not empty, and has no '..' as a folder.");
    }
    if (!names.insert(name).second) return DataError("it lists ", Quote(name), " twice");
    const std::string format = StringMember(entry, "format");
    const Json& version = Member(entry, "version");
    locations.push_back(
        {.name = name,
         .must_copy = Member(entry, "must_copy") != false,
         .format = format.empty() ? "parquet" : format,
         // Taking a number for no version would hide every change.
         .version = version.is_number() ? Dump(version) : StringMember(entry, "version")});
  }
  return locations;
}

Status VisitAll(arrow::RecordBatchReader& reader, int64_t bytes, const BatchVisitor& visit) {
  for (bool first = true;; first = false) {
    BatchPtr batch;
    ARROW_RETURN_NOT_OK(Invalid(reader.ReadNext(&batch)));
    if (!batch && !first) return Status::OK();
    const bool none = !batch;
    if (none)
      ARROW_RETURN_NOT_OK(Invalid(arrow::RecordBatch::MakeEmpty(reader.schema()).Value(&batch)));
    ARROW_RETURN_NOT_OK(Invalid(ValidateForeign(*batch, bytes)));
    ARROW_RETURN_NOT_OK(visit(batch));
    if (none) return Status::OK();
  }
}

}  // namespace headrace::bundlebase
