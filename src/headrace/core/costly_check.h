#pragma once

#include <string>

#include "headrace/base/error.h"

namespace headrace {

/// For a connector whose `Check` starts a program. A run may leave it out if it passed before.
class CostlyCheck {
 public:
  virtual ~CostlyCheck() = default;

  /// All on this machine that decides the outcome, secrets included, so it must not be stored as it
  /// is. Empty if that cannot be known. It fails as `Check` would if the program cannot be found.
  virtual Result<std::string> CheckInputs() = 0;
  /// Hears that this run goes without it.
  virtual void CheckSkipped() {}
};

}  // namespace headrace
