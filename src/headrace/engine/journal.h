#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <set>
#include <span>

#include "headrace/core/source.h"
#include "headrace/engine/progress.h"
#include "headrace/state/store.h"

namespace headrace {

/// Follows a run's commits, across attempts, from sent to known durable. Only then does a commit
/// reach the state store and the report. Streams are numbered as in the plan.
class Journal {
 public:
  struct Entry {
    Receipt receipt;
    Position position;
    std::map<int, Tally> tallies;
    /// Streams that this commit completes, and that a retry must not read again.
    std::vector<int> completed;
    /// The stages whose dead letters it covers.
    std::vector<int64_t> dead_letter_stages;
  };

  Journal(StateStore& state, Source& source, Progress& progress, int64_t run)
      : state_(state), source_(source), progress_(progress), run_(run) {}

  /// Starts an attempt from `landed`, and forgets the commits that did not get that far.
  Status Resume(const Receipt& landed);

  void Received(int stream, const Tally& tally);
  void Expect(int stream, int64_t rows);
  Status StageDeadLetters(int64_t stage, const StreamId& stream,
                          std::span<const RejectedRecord> records);

  /// Call before the destination is asked to commit.
  Status Send(Entry entry);
  /// Every commit up to `epoch` is durable.
  Status Acknowledge(int64_t epoch);
  /// The rest have landed too, but not so surely that the position may move.
  Status AcknowledgeRowsOnly();

  bool completed(int stream) const { return completed_.contains(stream); }
  /// The newest that this run has seen to be durable.
  int64_t epoch() const { return epoch_; }

 private:
  StateStore& state_;
  Source& source_;
  Progress& progress_;
  int64_t run_;
  std::deque<Entry> sent_;
  std::set<int> completed_;
  int64_t epoch_ = 0;
};

}  // namespace headrace
