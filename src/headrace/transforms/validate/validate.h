#pragma once

#include <memory>

#include "headrace/core/source.h"

namespace headrace {

/// Rejects the rows that break its rules, which are those of Rapidbyte's `transform-validate`.
std::unique_ptr<Transform> MakeValidateTransform();

}  // namespace headrace
