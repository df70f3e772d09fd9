#include "headrace/drivers/curl/download.h"

#include <curl/curl.h>
#include <fcntl.h>

#include <memory>

namespace headrace::curl {
namespace {

constexpr long kMostRedirects = 10;
constexpr long kConnectSeconds = 30;
constexpr long kStalledSeconds = 300;

struct Transfer {
  UniqueFd file;
  std::stop_token stop;
  Status written;
};

size_t Write(const char* bytes, size_t /*one*/, size_t count, Transfer* transfer) {
  transfer->written = WriteAll(transfer->file.get(), {bytes, count});
  return transfer->written.ok() ? count : 0;
}

int IsStopped(const Transfer* transfer, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
  return transfer->stop.stop_requested() ? 1 : 0;
}

ErrorCategory CategoryOf(CURLcode code, long status) {
  if (status == 401 || status == 403) return ErrorCategory::kAuth;
  if (status == 429) return ErrorCategory::kRateLimit;
  const bool lasting = (status >= 400 && status < 500) || code == CURLE_UNSUPPORTED_PROTOCOL ||
                       code == CURLE_URL_MALFORMAT || code == CURLE_TOO_MANY_REDIRECTS ||
                       code == CURLE_PEER_FAILED_VERIFICATION;
  return lasting ? ErrorCategory::kData : ErrorCategory::kTransientNetwork;
}

}  // namespace

Status Download(const std::string& url, const fs::path& file, const std::stop_token& stop) {
  static const CURLcode kStarted = curl_global_init(CURL_GLOBAL_DEFAULT);
  const std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> owner(curl_easy_init(),
                                                                  &curl_easy_cleanup);
  if (kStarted != CURLE_OK || !owner) return Status::IOError("cannot start libcurl");
  Transfer transfer;
  transfer.stop = stop;
  ARROW_ASSIGN_OR_RAISE(transfer.file, OpenFile(file, O_WRONLY | O_CREAT | O_TRUNC));

  const auto set = [&](CURLoption option, auto value) {
    curl_easy_setopt(owner.get(), option, value);
  };
  set(CURLOPT_URL, url.c_str());
  set(CURLOPT_PROTOCOLS_STR, "http,https");
  set(CURLOPT_FOLLOWLOCATION, 1L);
  set(CURLOPT_MAXREDIRS, kMostRedirects);
  set(CURLOPT_FAILONERROR, 1L);
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_CONNECTTIMEOUT, kConnectSeconds);
  set(CURLOPT_LOW_SPEED_LIMIT, 1L);
  set(CURLOPT_LOW_SPEED_TIME, kStalledSeconds);
  set(CURLOPT_WRITEFUNCTION, &Write);
  set(CURLOPT_WRITEDATA, &transfer);
  set(CURLOPT_NOPROGRESS, 0L);
  set(CURLOPT_XFERINFOFUNCTION, &IsStopped);
  set(CURLOPT_XFERINFODATA, &transfer);

  const CURLcode code = curl_easy_perform(owner.get());
  if (stop.stop_requested()) return Interrupted();
  if (code == CURLE_OK || !transfer.written.ok()) return transfer.written;
  long status = 0;
  curl_easy_getinfo(owner.get(), CURLINFO_RESPONSE_CODE, &status);
  return Error(CategoryOf(code, status), "the download failed: ",
               status >= 400 ? Concat("HTTP ", status) : curl_easy_strerror(code));
}

}  // namespace headrace::curl
