#pragma once

#include <string>

#include "headrace/connectors/sql/reader.h"

namespace headrace::sql {

/// Sends the rows that are new since `bookmark`, which is empty at first, and returns the next one.
///
/// Rows beyond the newest cursor value seen are new. Rows in the window (at that value, within the
/// look-back before it, or without a cursor) may or may not be, so the bookmark keeps a sketch of
/// the window. If the rows stored first still match the sketch, those after them are the new ones;
/// otherwise the sketch names them, if they are few. Failing both, the window is sent again with a
/// warning: a row may repeat, but is never missed.
Result<std::string> ReadIncrement(Snapshot& snapshot, const StreamPlan& stream,
                                  const std::string& bookmark, const RowsSink& send, Log& log);

}  // namespace headrace::sql
