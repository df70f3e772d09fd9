#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "headrace/base/files.h"

namespace headrace {

/// The `.dist-info` folder of each package in a virtualenv.
Result<std::vector<fs::path>> InstalledPackages(const fs::path& venv);

/// That of the package that was asked for, and not of a dependency. May be empty.
Result<fs::path> RequestedPackage(const fs::path& venv);

/// Each value that a package's metadata has for `field`, such as `Requires-Python`.
std::vector<std::string> PackageField(const fs::path& package, std::string_view field);

/// Changes when a package is added, removed or installed again, or a file of the requested one is
/// edited. Empty if some of the code is kept elsewhere, as that of an editable install is.
Result<std::string> VirtualenvStamp(const fs::path& venv);

}  // namespace headrace
