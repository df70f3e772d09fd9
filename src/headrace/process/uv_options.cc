#include "headrace/process/uv_options.h"

#include <algorithm>
#include <array>
#include <iterator>
#include <sstream>

#include "headrace/base/installation.h"
#include "headrace/base/text.h"
#include "headrace/core/permissions.h"

namespace headrace {
namespace {

/// These change neither what is installed in a new virtualenv nor where it comes from.
constexpr auto kIndifferent = std::to_array<std::string_view>(
    {"break-system-packages", "cache-dir", "compile", "config-file", "disable-pip-version-check",
     "exists-action", "no-cache-dir", "no-color", "no-compile", "no-input",
     "no-python-version-warning", "no-warn-conflicts", "no-warn-script-location", "progress-bar",
     "quiet", "require-virtualenv", "root-user-action", "verbose", "version"});

std::vector<std::string> WordsOf(const std::string& value) {
  std::istringstream text(value);
  return {std::istream_iterator<std::string>(text), std::istream_iterator<std::string>()};
}

bool IsAnyOf(std::string_view text, std::initializer_list<std::string_view> choices) {
  return std::ranges::find(choices, text) != choices.end();
}

/// Each of its steps tells whether uv can do as pip would.
class UvTranslation {
 public:
  UvTranslation(const PipSettings& settings, fs::path folder) : folder_(std::move(folder)) {
    const auto trusted = settings.find("trusted-host");
    if (trusted != settings.end()) trusted_ = WordsOf(AsciiLower(trusted->second));
    // Like pip, and unlike uv by default: the best version on any index, and the system's CAs.
    options_.flags = {"--index-strategy=unsafe-best-match"};
    options_.environment = {{"UV_SYSTEM_CERTS", "true"}};
  }

  bool Add(const std::string& name, const std::string& value) {
    const auto each = [&](bool (UvTranslation::*add)(const std::string&, const std::string&)) {
      return std::ranges::all_of(WordsOf(value),
                                 [&](const std::string& one) { return (this->*add)(name, one); });
    };
    if (name == "index-url") return AddPlace(name, value);
    if (name == "extra-index-url" || name == "find-links") return each(&UvTranslation::AddPlace);
    if (name == "constraint") return each(&UvTranslation::AddConstraints);
    if (name == "trusted-host") return each(&UvTranslation::AddTrustedHost);
    if (name == "no-index") return AddSwitch("--no-index", value);
    if (name == "pre") return AddSwitch("--prerelease=allow", value);
    if (name == "only-binary") return value == ":all:" && AddSwitch("--only-binary=:all:", "1");
    if (name == "cert") return AddFile("SSL_CERT_FILE", value);
    if (name == "client-cert") return AddFile("SSL_CLIENT_CERT", value);
    if (name == "timeout") return AddNumber("UV_HTTP_TIMEOUT", value);
    if (name == "retries") return AddNumber("UV_HTTP_RETRIES", value);
    if (name == "proxy") return AddProxy(value);
    return std::ranges::count(kIndifferent, name) > 0;
  }

  UvOptions Finish() && { return std::move(options_); }

 private:
  /// pip passes over a place that it would reach without TLS, unless it is trusted. uv uses it.
  bool IsSecure(const std::string& url) const {
    if (url.starts_with("https://") || url.starts_with("file:")) return true;
    if (!url.starts_with("http://")) return false;
    std::string server = url.substr(7, url.find_first_of("/?", 7) - 7);
    server = AsciiLower(server.substr(server.rfind('@') + 1));
    const std::string host = NormalHost(server);
    return IsAnyOf(host, {"localhost", "127.0.0.1", "::1"}) ||
           std::ranges::count(trusted_, server) + std::ranges::count(trusted_, host) > 0;
  }

  bool AddPlace(const std::string& option, const std::string& given) {
    const bool is_url = given.find(':') != std::string::npos;
    if (is_url && !IsSecure(given)) return false;
    const std::string place = is_url ? given : ResolvePath(folder_, given).string();
    // uv would take these for a comment, a quotation or a variable.
    if (place.find_first_of("#'\"\\\n") != std::string::npos ||
        place.find("${") != std::string::npos) {
      return false;
    }
    // Only pip goes on without a folder of wheels that is missing.
    if (!is_url && !Exists(place).ValueOr(false)) return option == "find-links";
    options_.requirement_lines += Concat("--", option, " ", place, "\n");
    return true;
  }

  bool AddConstraints(const std::string& /*option*/, const std::string& file) {
    const Result<std::string> text = ReadFile(folder_ / file);
    // Its own options would be further settings.
    const auto is_option = [](const std::string& line) { return Trim(line).starts_with('-'); };
    if (!text.ok() || std::ranges::any_of(Split(*text, '\n'), is_option)) return false;
    options_.flags.push_back("--constraint=" + file);
    options_.flags.push_back("--build-constraint=" + file);
    return true;
  }

  bool AddTrustedHost(const std::string& /*option*/, const std::string& host) {
    options_.flags.push_back("--allow-insecure-host=" + host);
    return host.find_first_of("@*") == std::string::npos;
  }

  bool AddSwitch(const char* flag, const std::string& value) {
    const bool on = IsAnyOf(AsciiLower(value), {"1", "true", "t", "yes", "y", "on"});
    if (on) options_.flags.emplace_back(flag);
    return on || IsAnyOf(AsciiLower(value), {"0", "false", "f", "no", "n", "off"});
  }

  bool AddFile(const std::string& variable, const std::string& file) {
    const fs::path path = ResolvePath(folder_, file);
    options_.environment[variable] = path;
    // pip trusts that file alone.
    if (variable == "SSL_CERT_FILE") options_.environment["SSL_CERT_DIR"] = "";
    std::error_code ignored;
    return fs::is_regular_file(path, ignored);
  }

  bool AddNumber(const char* variable, const std::string& value) {
    options_.environment[variable] = value;
    return ParseInteger(value).has_value();
  }

  bool AddProxy(const std::string& given) {
    const std::string url = given.find("://") == std::string::npos ? "http://" + given : given;
    for (const char* variable : {"HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"}) {
      options_.environment[variable] = options_.environment[AsciiLower(variable)] = url;
    }
    options_.environment["NO_PROXY"] = options_.environment["no_proxy"] = "";
    return true;
  }

  fs::path folder_;
  std::vector<std::string> trusted_;
  UvOptions options_;
};

}  // namespace

Result<UvOptions> UvOptions::From(const PipSettings& settings, const fs::path& folder) {
  PipSettings all = settings;
  // pip's HTTP library reads these by itself.
  for (const char* variable : {"REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"}) {
    const std::string file = EnvironmentVariable(variable);
    if (!file.empty()) all.emplace("cert", file);
  }
  UvTranslation translation(all, folder);
  for (const auto& [name, value] : all) {
    if (!translation.Add(name, value))
      return ConfigError("uv cannot keep to pip's setting ", Quote(name));
  }
  return std::move(translation).Finish();
}

}  // namespace headrace
