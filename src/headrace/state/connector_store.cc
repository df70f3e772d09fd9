#include "headrace/state/connector_store.h"

namespace headrace {

void PipelineConnectorStore::Attach(StateStore& state, std::optional<int64_t> run) {
  const std::scoped_lock lock(mutex_);
  state_ = &state;
  run_ = run;
  unsaved_.clear();
  dead_letter_counts_.clear();
}

Result<std::optional<std::string>> PipelineConnectorStore::Get(const std::string& key) {
  const std::scoped_lock lock(mutex_);
  if (const auto found = unsaved_.find(key); found != unsaved_.end()) return found->second;
  return state_ != nullptr ? state_->LoadValue(key) : std::nullopt;
}

Status PipelineConnectorStore::Put(const std::string& key, const std::string& value) {
  const std::scoped_lock lock(mutex_);
  if (run_) return state_->SaveValue(key, value);
  unsaved_[key] = value;
  return Status::OK();
}

Result<bool> PipelineConnectorStore::Swap(const std::string& key,
                                          const std::optional<std::string>& expected,
                                          const std::string& value) {
  // The pipeline's own lock keeps other processes out.
  const std::scoped_lock lock(mutex_);
  ARROW_ASSIGN_OR_RAISE(const std::optional<std::string> found, Get(key));
  if (found != expected) return false;
  ARROW_RETURN_NOT_OK(Put(key, value));
  return true;
}

Status PipelineConnectorStore::KeepDeadLetters(const std::string& stream,
                                               std::span<const RejectedRecord> records) {
  const std::scoped_lock lock(mutex_);
  dead_letter_counts_[stream] += std::ssize(records);
  return run_ ? state_->KeepDeadLetters(*run_, stream, records) : Status::OK();
}

int64_t PipelineConnectorStore::dead_letter_count(const std::string& stream) {
  const std::scoped_lock lock(mutex_);
  return dead_letter_counts_[stream];
}

}  // namespace headrace
