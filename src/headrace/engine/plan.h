#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "headrace/core/destination.h"
#include "headrace/core/source.h"

namespace headrace {

class Workers;

/// What a stream does when its table no longer holds the rows that its bookmark stands for.
enum class ReplacedTablePolicy : uint8_t { kStop, kReload, kContinue };

template <>
inline const std::vector<std::string>& EnumNames<ReplacedTablePolicy>() {
  static const std::vector<std::string> kNames = {"stop", "reload", "continue"};
  return kNames;
}

/// One run, decided. The connectors are configured, and outlive the plan.
struct Plan {
  std::string pipeline;
  Source* source = nullptr;
  std::vector<Transform*> transforms;
  Destination* destination = nullptr;

  /// What this run syncs.
  std::vector<StreamPlan> streams;
  /// All the pipeline's incremental streams, whether or not this run syncs them.
  std::vector<StreamId> incremental_streams;
  /// The source's streams that are left out only this time, and so keep any position they have.
  std::vector<StreamId> resting_streams;
  /// Every stream that the source has, so that a table's name does not depend on the selection.
  std::vector<StreamId> known_streams;
  /// Whether this run would sync the stream if the source had it.
  std::function<bool(const StreamId&)> asks_for = [](const StreamId&) { return false; };
  /// The streams that append only because they have no key, and not because the user said so.
  std::vector<StreamId> keyless_streams;
  /// What the source leaves out of all that this run asks for.
  std::vector<Omission> omissions;

  Resources resources;
  /// See `StreamPlan::follows`.
  bool follow = false;
  /// Changes when the source's settings do, secrets aside.
  std::string source_fingerprint;
  /// Each run gives its own settings, as with `sync`.
  bool settings_vary = false;
  /// Nothing: it depends on who changed the table.
  std::optional<ReplacedTablePolicy> on_table_replaced;
  /// In Unix milliseconds. The pipeline's earlier runs had all begun by then.
  int64_t started_at = 0;
  /// The user has asked for every stream from its beginning.
  bool full_refresh = false;
  /// All that the pipeline has, whether or not this run syncs them.
  std::vector<StreamId> pipeline_streams;
  /// Discovers and plans anew, for a `ReadAgain`.
  std::function<Result<Plan>()> renew;

  /// How many shares of its streams this process reads at once.
  int parallel_streams = 1;
  /// The source has a token that may be good only once, and that several readers would each spend.
  bool rotates_token = false;
  /// Set if other processes can read splits of it.
  Workers* workers = nullptr;
  /// Set if this run may be started more than once. It then passes over what it has completed.
  std::string job;

  /// For each stream, the dead letters that `source` sends again. That moves no position.
  std::vector<std::vector<int64_t>> replayed_letters;
  bool replays() const { return !replayed_letters.empty(); }
  /// It changes rows, and leaves the pipeline's record as it is.
  bool amends() const {
    return replays() || (!streams.empty() && streams[0].purpose != Purpose::kSync);
  }
};

}  // namespace headrace
