#include "headrace/engine/attempt.h"

#include <algorithm>

#include <arrow/type.h>

#include "headrace/core/clock.h"
#include "headrace/core/text.h"
#include "headrace/engine/table_names.h"

namespace headrace {
namespace {

/// Notes in `table` which columns are never null, and refuses if one that was may now be.
Status CheckNullability(const StreamPlan& stream, const SyncRecord& stored,
                        SyncRecord::Table& table) {
  if (!stream.evolution.fail_on_nullability_change) return Status::OK();
  table.required = stream.info.required_columns;
  const auto before = stored.tables.find(stream.info.id);
  if (before == stored.tables.end()) return Status::OK();
  for (const std::string& column : before->second.required) {
    if (std::ranges::count(table.required, column) > 0 || !stream.Selects(column) ||
        stream.info.schema->GetFieldIndex(column) < 0) {
      continue;
    }
    return Error(ErrorCategory::kSchema, "stream ", Quote(stream.info.id.Qualified()), ": column ",
                 Quote(column),
                 " may now be null. Run once with 'nullability_change: allow' to accept it.");
  }
  return Status::OK();
}

/// From the clock, so that it grows past that of a failed run, of lost state or of another tool.
int64_t GenerationOf(const StreamPlan& stream, const SyncRecord& stored) {
  const auto before = stored.tables.find(stream.info.id);
  const int64_t last = before != stored.tables.end() ? before->second.generation : 0;
  return stream.incremental() && !stream.replaces ? last : std::max(last + 1, UnixMilliseconds());
}

/// The streams that rely on the stored position.
std::vector<StreamId> StreamsInUse(const Plan& plan, const SyncRecord& stored) {
  std::vector<StreamId> in_use = plan.incremental_streams;
  for (const StreamId& id : plan.resting_streams) {
    if (stored.tables.contains(id) &&
        (stored.position.indivisible || stored.position.streams.contains(id))) {
      in_use.push_back(id);
    }
  }
  return in_use;
}

}  // namespace

Result<Attempt> Attempt::Make(const Plan& plan, SyncRecord stored,
                              const std::function<bool(int)>& is_done,
                              const std::function<Result<bool>(const std::string&)>& has_table,
                              Log& log) {
  const DestinationTraits traits = plan.destination->traits();
  const std::vector<SyncRecord::Table> tables =
      AssignTables(plan.streams, plan.known_streams, stored.tables, traits.table_names);
  Attempt attempt;
  std::vector<StreamId> lost;
  std::vector<StreamId> starting_over;
  bool resumes = false;
  for (int index = 0; index < std::ssize(plan.streams); ++index) {
    const auto before = stored.tables.find(plan.streams[index].info.id);
    const bool known = before != stored.tables.end();
    if (is_done(index) || (known && !plan.job.empty() && before->second.job == plan.job)) continue;
    StreamPlan& stream = attempt.streams.emplace_back(plan.streams[index]);
    stream.table = attempt.tables.emplace_back(tables[index]).name;
    attempt.plan_index.push_back(index);
    ARROW_RETURN_NOT_OK(CheckNullability(stream, stored, attempt.tables.back()));

    const StreamId& id = stream.info.id;
    attempt.tables.back().snapshot = !stream.incremental() && stream.replaces;
    if (plan.replays() && known && before->second.name == stream.table) {
      attempt.tables.back() = before->second;
    }
    if (!stream.incremental()) continue;
    // Reading from the beginning would add a second copy of the snapshot's rows.
    stream.replaces |= known && before->second.snapshot && before->second.name == stream.table;
    if (stream.replaces) {
      starting_over.push_back(id);
      continue;
    }
    if (known) {
      ARROW_ASSIGN_OR_RAISE(const bool exists, has_table(stream.table));
      if (!exists || before->second.name != stream.table) {
        log.Info("Table ", Quote(stream.table), " is new or was removed, so stream ",
                 Quote(id.Qualified()), " starts from its beginning");
        stored.tables.erase(before);
        lost.push_back(id);
        starting_over.push_back(id);
        continue;
      }
    }
    resumes |= stored.position.shared || stored.position.streams.contains(id);
  }

  for (size_t i = 0; i < attempt.streams.size() && !traits.transactional; ++i) {
    if (!plan.replays()) attempt.tables[i].generation = GenerationOf(attempt.streams[i], stored);
    attempt.streams[i].generation = attempt.tables[i].generation;
  }

  attempt.start = stored.position;
  ARROW_RETURN_NOT_OK(attempt.start.Reset(starting_over, StreamsInUse(plan, stored)));
  // The position of a stream that is being replaced holds until its new rows are published.
  if (!lost.empty() && attempt.start.empty() && stored.position.shared) stored.position = {};
  for (const StreamId& id : lost) stored.position.streams.erase(id);

  if (resumes && !stored.source_fingerprint.empty() &&
      stored.source_fingerprint != plan.source_fingerprint) {
    log.Warn("the source's settings have changed since its position was stored. This run resumes ",
             "from that position; if they now mean other data, run with --full-refresh.");
  }
  attempt.stored = std::move(stored);
  return attempt;
}

ReadRequest Attempt::Request(std::stop_token stop) const {
  return {
      .streams = streams, .position = PositionToResume(start, streams), .stop = std::move(stop)};
}

}  // namespace headrace
