#pragma once

#include <cstdint>
#include <string_view>

#include "headrace/base/byte_scan.h"

namespace headrace {

/// Up to eight digits with no leading zero, all read at once. `cell` is not empty, and eight
/// readable bytes follow it.
[[gnu::always_inline]] inline bool ParseSmallInteger(std::string_view cell, int64_t& out) {
  const size_t sign = cell[0] == '-' ? 1 : 0;
  const size_t count = cell.size() - sign;
  if (count - 1 >= 8) return false;
  const uint64_t raw = LoadBytes<uint64_t>(cell.data() + sign) ^ 0x3030303030303030;
  uint64_t digits = raw << (8 * (8 - count));
  const bool leading_zero = static_cast<int>((raw & 0xFF) == 0) + static_cast<int>(count > 1) == 2;
  if (leading_zero || (((digits + 0x7676767676767676) | digits) & 0x8080808080808080) != 0) {
    return false;
  }
  digits = ((digits * 10) + (digits >> 8)) & 0x00FF00FF00FF00FF;
  digits = ((digits * 100) + (digits >> 16)) & 0x0000FFFF0000FFFF;
  digits = ((digits * 10000) + (digits >> 32)) & 0xFFFFFFFF;
  out = static_cast<int64_t>((digits ^ -sign) + sign);
  return true;
}

}  // namespace headrace
