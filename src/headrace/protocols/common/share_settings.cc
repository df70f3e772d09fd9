#include "headrace/protocols/common/share_settings.h"

#include "headrace/state/rotations.h"

namespace headrace {

Status ShareSettings::Rotate(const Json& changed) {
  const Json changes = ChangedValues(handed_out_, changed);
  ApplyChanges(changes, handed_out_);
  Json own = Json::object();
  ApplyChanges(changes, own);
  return common_.Rotate(own);
}

}  // namespace headrace
