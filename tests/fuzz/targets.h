#pragma once

#include <map>
#include <string>

namespace headrace::fuzz {

/// Feeds one parser any bytes. It aborts if a result is not sound.
using Target = void (*)(const std::string& input);

/// By name. Each line of seeds/NAME.txt is an input, in which ¶ stands for a line's end.
const std::map<std::string, Target>& Targets();

}  // namespace headrace::fuzz
