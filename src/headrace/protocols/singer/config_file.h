#pragma once

#include <string>

#include "headrace/process/launcher.h"

namespace headrace::singer {

/// Singer has no message for a rotated token: the program rewrites its config file.
class ConfigFile {
 public:
  /// Adds `--config`. `settings` must outlive this object.
  Status AddTo(Launch& launch, Settings& settings);

  /// Stores whatever the program has changed in the file, if there is one.
  Status KeepChanges();

 private:
  fs::path path_;
  Settings* settings_ = nullptr;
  std::string known_;
};

}  // namespace headrace::singer
