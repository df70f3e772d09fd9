#pragma once

#include <memory>
#include <string>

#include <arrow/filesystem/filesystem.h>

#include "headrace/core/connector.h"

namespace headrace::files {

/// The `path` of a file connector: local, or a URL of S3, GCS or Azure. May be a glob.
class Location {
 public:
  /// `path` and the settings for object stores, with a connector's own properties.
  static Json SettingsSchema(std::string_view own_properties);
  /// Touches no network.
  static Location FromSettings(const Json& config, const ConnectorContext& context);

  bool local() const { return scheme_.empty(); }
  /// Without credentials.
  std::string Describe() const;

  /// Makes `file_system` and `path` usable, if the permissions allow it.
  Status Connect();
  arrow::fs::FileSystem& file_system() const { return *file_system_; }
  /// Within the file system.
  const std::string& path() const { return path_; }

  /// A file in an allowed folder may be a link to somewhere else.
  Status CheckAllowed(const arrow::fs::FileInfo& file) const {
    return local() ? permissions_.CheckPath(file.path()) : Status::OK();
  }

  /// The one file that it names.
  Result<arrow::fs::FileInfo> FindFile() const;
  /// Differs once the file has changed. In an object store it takes a request. Thread safe.
  Result<std::string> Stamp(const arrow::fs::FileInfo& file) const;

  /// `status`, marked retryable if it is a failure of the network.
  static Status Classify(const Status& status);
  template <typename T>
  static Result<T> Classify(Result<T> result) {
    return result.ok() ? std::move(result) : Classify(result.status());
  }

 private:
  Status CheckStoreAllowed() const;
  std::string Region() const;

  std::string scheme_;
  std::string authority_;
  /// As given: what follows the authority, or the local path.
  std::string given_path_;
  std::string query_;
  Json config_;
  Permissions permissions_;

  std::shared_ptr<arrow::fs::FileSystem> file_system_;
  std::string path_;
};

}  // namespace headrace::files
