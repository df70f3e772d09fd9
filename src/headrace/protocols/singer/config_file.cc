#include "headrace/protocols/singer/config_file.h"

namespace headrace::singer {

Status ConfigFile::AddTo(Launch& launch, Settings& settings) {
  settings_ = &settings;
  known_ = Dump(settings.Current());
  return launch.AddFile("config", known_).Value(&path_);
}

Status ConfigFile::KeepChanges() {
  constexpr size_t kMaxBytes = size_t{4} << 20;
  if (settings_ == nullptr) return Status::OK();
  std::string text = ReadFile(path_, kMaxBytes).ValueOr(known_);
  if (text == known_) return Status::OK();
  // It may be half written.
  const Json changed = ParseJson(text).ValueOr(Json());
  if (!changed.is_object()) return Status::OK();
  known_ = std::move(text);
  return At(settings_->Rotate(changed), "cannot store the settings that it changed");
}

}  // namespace headrace::singer
