#pragma once

#include <memory>

#include "headrace/core/source.h"

namespace headrace {

/// Replaces each value of the streams' `hashed_columns` by the SHA-256 of its text, in hex. Rescued
/// originals and rejected records are hashed too, since they would give the value away.
std::unique_ptr<Transform> MakeHashTransform();

}  // namespace headrace
