#pragma once

#include <optional>
#include <string>

namespace headrace::curl {

/// An HTTP, FTP or SFTP URL.
struct Url {
  std::string scheme;
  /// Scheme, host and any port.
  std::string origin;
  /// Still escaped, as is `query`, which has its `?`.
  std::string path;
  std::string query;
  std::string user;
  std::string password;

  /// `text` may be relative to `base`. Nothing if it is malformed, or has another scheme.
  static std::optional<Url> Parse(const std::string& text, const std::string& base = "");

  bool is_web() const { return scheme.starts_with("http"); }
  /// Without the login.
  std::string Text() const { return origin + path + query; }
  std::string FileName() const;
};

/// Leaves the slashes.
std::string EscapePath(const std::string& path);
std::string Unescape(const std::string& text);

}  // namespace headrace::curl
