#pragma once

#include <map>
#include <string>
#include <vector>

#include "headrace/core/destination.h"
#include "headrace/core/position.h"

namespace headrace {

/// The content of a pipeline's receipt. Its JSON is a stored format: see docs/formats.md.
struct SyncRecord {
  struct Table {
    std::string name;
    /// By the user rather than by the engine.
    bool chosen = false;
    /// A full refresh replaced its rows, so no bookmark says where they end.
    bool snapshot = false;
    /// See `StreamPlan::generation`.
    int64_t generation = 0;
    /// The columns that were never null, if a change in that is to fail the run.
    std::vector<std::string> required;
    /// The `Plan::job` that completed it.
    std::string job;

    bool operator==(const Table&) const = default;
  };

  Position position;
  /// Where each stream has been loaded.
  std::map<StreamId, Table> tables;
  std::string source_fingerprint;

  bool operator==(const SyncRecord&) const = default;

  std::string ToJson() const;
  /// Empty text gives an empty record. `what` names the text in errors.
  static Result<SyncRecord> FromJson(std::string_view text,
                                     std::string_view what = "the pipeline's stored state");
};

}  // namespace headrace
