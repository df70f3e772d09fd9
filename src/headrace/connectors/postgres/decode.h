#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "headrace/codec/rescue.h"

namespace headrace::postgres {

/// A value in its binary form. One without data is NULL.
using Cell = std::string_view;

/// Converts one column. A value that `type` cannot hold (NaN in a decimal, an infinite date, an
/// array that is no plain list) becomes null, and a misfit with its row and original.
Result<ArrayPtr> DecodeColumn(const TypePtr& type, std::span<const Cell> cells,
                              std::vector<Misfit>& misfits);

/// Takes the next length-prefixed value from the front of `bytes`. False if they are cut short.
bool TakeCell(std::string_view& bytes, Cell& cell);

}  // namespace headrace::postgres
