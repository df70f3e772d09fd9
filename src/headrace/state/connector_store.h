#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "headrace/core/connector.h"
#include "headrace/state/store.h"

namespace headrace {

/// Forgets all when it ends, until it is attached to a run. So a check changes nothing.
class PipelineConnectorStore final : public ConnectorStore {
 public:
  /// Without a `run`, as for a dry one, values are read from `state` but not written to it.
  void Attach(StateStore& state, std::optional<int64_t> run);

  Result<std::optional<std::string>> Get(const std::string& key) override;
  Status Put(const std::string& key, const std::string& value) override;
  Result<bool> Swap(const std::string& key, const std::optional<std::string>& expected,
                    const std::string& value) override;
  Status KeepDeadLetters(const std::string& stream,
                         std::span<const RejectedRecord> records) override;

  /// Since it was attached.
  int64_t dead_letter_count(const std::string& stream);

 private:
  std::recursive_mutex mutex_;
  StateStore* state_ = nullptr;
  std::optional<int64_t> run_;
  std::map<std::string, std::string> unsaved_;
  std::map<std::string, int64_t> dead_letter_counts_;
};

}  // namespace headrace
