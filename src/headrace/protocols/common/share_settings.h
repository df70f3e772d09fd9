#pragma once

#include "headrace/core/connector.h"

namespace headrace {

/// A connector's settings for one of several reads at once, whose processes run one after another.
///
/// A process gives back all its settings when it changes one. Only those that differ from what it
/// was given are kept, or it would undo what another has rotated since.
class ShareSettings final : public Settings {
 public:
  /// `common` must outlive this.
  explicit ShareSettings(Settings& common) : common_(common) {}

  Json Current() const override { return handed_out_ = common_.Current(); }
  const Json& given() const override { return common_.given(); }
  Status Rotate(const Json& changed) override;
  std::string Fingerprint() const override { return common_.Fingerprint(); }

 private:
  Settings& common_;
  mutable Json handed_out_;
};

}  // namespace headrace
