#pragma once

#include "headrace/locations/provider.h"

namespace headrace::postgres {

/// A query's result as locations, each a range of one column's values.
locations::ProviderType RangesType();

/// The column that `given` means, which may have its table in front, and any case.
Result<std::string> FindSortColumn(const StreamInfo& query, const std::string& given);

}  // namespace headrace::postgres
