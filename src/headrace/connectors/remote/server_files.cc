#include <deque>

#include "headrace/connectors/files/files.h"
#include "headrace/connectors/remote/listings.h"
#include "headrace/connectors/remote/patterns.h"
#include "headrace/connectors/remote/providers.h"
#include "headrace/core/text.h"
#include "headrace/locations/url_reader.h"

namespace headrace::remote {
namespace {

using locations::Location;

constexpr int kMaxDepth = 32;
constexpr int kMaxFolders = 100'000;

/// Files that each have a URL. They differ in how they are found.
class ServerFiles : public locations::Provider {
 public:
  ServerFiles(curl::Url home, const Json& settings, const ConnectorContext& context)
      : home_(std::move(home)),
        patterns_(settings),
        reader_(settings, context),
        log_(*context.log) {}

  Status Check() override {
    std::string unused;
    return Fetch(home_, unused).status();
  }

  Result<std::vector<Location>> Discover(const std::vector<std::string>& /*attached*/,
                                         const StreamPlan& /*plan*/) override {
    ARROW_ASSIGN_OR_RAISE(files_, Find());
    std::vector<Location> found;
    for (const auto& [name, url] : files_) {
      ARROW_ASSIGN_OR_RAISE(std::string version, At(reader_.Version(url), Quote(name)));
      found.push_back({.name = name,
                       .must_copy = !url.is_web(),
                       .format = files::FormatOfName(url.FileName()),
                       .version = std::move(version)});
    }
    return Patterns::Report(std::move(found), log_);
  }

  Status Read(const Location& location, const StreamPlan& plan, const RowsSink& send) override {
    return reader_.Read(files_.at(location.name).Text(), location.format, plan, send);
  }

  Result<std::string> StableUrl(const Location& location, const StreamPlan& /*plan*/) override {
    return files_.at(location.name).Text();
  }

 protected:
  /// By the names of their locations.
  using Files = std::map<std::string, curl::Url>;

  virtual Result<Files> Find() = 0;

  Result<curl::Answer> Fetch(const curl::Url& url, std::string& text) {
    return At(reader_.client().GetText(reader_.RequestFor(url), text),
              Quote(url.origin + url.path));
  }

  const curl::Url& home() const { return home_; }
  const Patterns& patterns() const { return patterns_; }

 private:
  curl::Url home_;
  Patterns patterns_;
  locations::UrlReader reader_;
  Log& log_;
  Files files_;
};

class ServerFolder final : public ServerFiles {
 public:
  using ServerFiles::ServerFiles;

 private:
  Result<Files> Find() override {
    Files files;
    std::deque<std::string> due = {""};
    for (int folders = 1; !due.empty(); ++folders, due.pop_front()) {
      const std::string& folder = due.front();
      if (std::ranges::count(folder, '/') > kMaxDepth || folders > kMaxFolders) {
        return DataError("there are more than ", kMaxFolders, " folders, or ", kMaxDepth,
                         " in one another, at ", Quote(Clip(folder, 200)), ". Narrow 'patterns'.");
      }
      ARROW_ASSIGN_OR_RAISE(const std::vector<Entry> entries, List(Under(folder)));
      for (const Entry& entry : entries) {
        const std::string path = folder + entry.name;
        const std::vector<std::string> parts = Split(path, '/');
        if (std::ranges::count(parts, "..") > 0 || parts.back() == ".") continue;
        if (entry.is_folder && patterns().MayMatchUnder(path)) due.push_back(path + "/");
        if (!entry.is_folder && patterns().Match(path)) files[Printable(path)] = Under(path);
      }
    }
    return files;
  }

  curl::Url Under(const std::string& path) const {
    curl::Url url = home();
    url.path += curl::EscapePath(path);
    return url;
  }

  Result<std::vector<Entry>> List(const curl::Url& folder) {
    std::string text;
    ARROW_ASSIGN_OR_RAISE(const curl::Answer answer, Fetch(folder, text));
    return At(folder.is_web() ? ParseIndexPage(text, answer.url) : ParseLongListing(text),
              Quote(folder.origin + folder.path));
  }
};

class WebPage final : public ServerFiles {
 public:
  using ServerFiles::ServerFiles;

 private:
  Result<Files> Find() override {
    std::string html;
    ARROW_ASSIGN_OR_RAISE(const curl::Answer answer, Fetch(home(), html));
    ARROW_ASSIGN_OR_RAISE(const std::vector<curl::Url> links, ParseLinks(html, answer.url));
    Files files;
    for (const curl::Url& link : links) {
      const std::string path = curl::Unescape(link.path);
      if (patterns().Match(link.FileName()) || patterns().Match(path) ||
          patterns().Match(path.substr(1)))
        files[Printable(link.Text())] = link;
    }
    return files;
  }
};

}  // namespace

locations::ProviderPtr StartServerFolder(const curl::Url& url, const Json& settings,
                                         const ConnectorContext& context) {
  curl::Url folder = url;
  if (!folder.path.ends_with('/')) folder.path += '/';
  return std::make_unique<ServerFolder>(std::move(folder), settings, context);
}

locations::ProviderPtr StartWebPage(const curl::Url& url, const Json& settings,
                                    const ConnectorContext& context) {
  return std::make_unique<WebPage>(url, settings, context);
}

}  // namespace headrace::remote
