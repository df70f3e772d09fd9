#include "headrace/connectors/remote/patterns.h"

#include <algorithm>

#include "headrace/connectors/files/files.h"
#include "headrace/connectors/files/listing.h"
#include "headrace/core/text.h"

namespace headrace::remote {

Patterns::Patterns(const Json& settings) : has_format_(settings.contains("format")) {
  for (const std::string& glob : Split(StringMember(settings, "patterns"), ',')) {
    if (!Trim(glob).empty()) globs_.emplace_back(Trim(glob));
  }
  if (globs_.empty()) globs_.emplace_back("**/*");
}

bool Patterns::Match(const std::string& path) const {
  const bool readable = has_format_ || !files::FormatOfName(path).empty();
  return std::ranges::any_of(globs_, [&](const std::string& glob) {
    // A glob that takes any extension does not ask for the README.
    return (readable || !glob.ends_with('*')) && files::MatchesGlob(glob, path);
  });
}

bool Patterns::MayMatchUnder(const std::string& folder) const {
  return std::ranges::any_of(globs_, [&](const std::string& glob) {
    // The folder must match some start of the glob that leaves a part for the file.
    for (size_t end = glob.find('/'); end != std::string::npos; end = glob.find('/', end + 1)) {
      if (files::MatchesGlob(glob.substr(0, end), folder)) return true;
    }
    return glob.ends_with("**") && files::MatchesGlob(glob, folder);
  });
}

std::vector<locations::Location> Patterns::Report(std::vector<locations::Location> found,
                                                  Log& log) {
  if (found.empty()) log.Warn("no file matches. Check 'patterns', or set 'format'.");
  std::ranges::sort(found, {}, &locations::Location::name);
  return found;
}

}  // namespace headrace::remote
