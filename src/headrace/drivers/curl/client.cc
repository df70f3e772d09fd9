#include "headrace/drivers/curl/client.h"

#include <curl/curl.h>
#include <fcntl.h>

#include <array>

#include "headrace/core/installation.h"
#include "headrace/core/text.h"

namespace headrace::curl {
namespace {

constexpr long kMostRedirects = 10;
constexpr long kConnectSeconds = 30;
constexpr long kStalledSeconds = 300;
constexpr int64_t kMaxTextBytes = int64_t{64} << 20;

struct Transfer {
  const BytesVisitor& visit;
  const std::stop_token& stop;
  const Permissions& permissions;
  CURL* handle;
  Status visited;
};

Status CheckUrl(const char* url, const Permissions& permissions) {
  if (!permissions.hosts) return Status::OK();
  const std::unique_ptr<CURLU, decltype(&curl_url_cleanup)> parsed(curl_url(), &curl_url_cleanup);
  curl_url_set(parsed.get(), CURLUPART_URL, url, 0);
  const auto part = [&](CURLUPart which) {
    char* text = nullptr;
    curl_url_get(parsed.get(), which, &text, CURLU_DEFAULT_PORT);
    const std::unique_ptr<char, decltype(&curl_free)> owned(text, &curl_free);
    return std::string(text != nullptr ? text : "");
  };
  return permissions.CheckHost(part(CURLUPART_HOST),
                               static_cast<int>(ParseInteger(part(CURLUPART_PORT)).value_or(0)));
}

/// Comes before each connection and each request, since a redirect may lead anywhere.
bool MayGoOn(Transfer& transfer) {
  const char* url = "";
  curl_easy_getinfo(transfer.handle, CURLINFO_EFFECTIVE_URL, &url);
  transfer.visited &= CheckUrl(url, transfer.permissions);
  return transfer.visited.ok();
}

curl_socket_t OpenSocket(Transfer* transfer, curlsocktype /*purpose*/,
                         const curl_sockaddr* address) {
  return MayGoOn(*transfer)
             ? ::socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol)
             : CURL_SOCKET_BAD;
}

int BeforeRequest(Transfer* transfer, char*, char*, int, int) {
  return MayGoOn(*transfer) ? CURL_PREREQFUNC_OK : CURL_PREREQFUNC_ABORT;
}

size_t Write(const char* bytes, size_t /*one*/, size_t count, Transfer* transfer) {
  // FTP's answer to a Stat comes here too.
  if (transfer->visit) transfer->visited = Guarded([&] { return transfer->visit({bytes, count}); });
  return transfer->visited.ok() ? count : 0;
}

int IsStopped(const Transfer* transfer, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
  return transfer->stop.stop_requested() ? 1 : 0;
}

CURL* NewHandle() {
  static const CURLcode kStarted = curl_global_init(CURL_GLOBAL_DEFAULT);
  return kStarted == CURLE_OK ? curl_easy_init() : nullptr;
}

void SetText(CURL* handle, CURLoption option, const std::string& value) {
  if (!value.empty()) curl_easy_setopt(handle, option, value.c_str());
}

void SetLogin(CURL* handle, const Login& login) {
  SetText(handle, CURLOPT_USERNAME, login.user);
  SetText(handle, CURLOPT_PASSWORD, login.password);
  SetText(handle, CURLOPT_XOAUTH2_BEARER, login.token);
  if (!login.token.empty()) curl_easy_setopt(handle, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
  if (login.tls) curl_easy_setopt(handle, CURLOPT_USE_SSL, long{CURLUSESSL_ALL});
  SetText(handle, CURLOPT_SSH_PRIVATE_KEYFILE, login.key_file);
  SetText(handle, CURLOPT_KEYPASSWD, login.key_passphrase);
  SetText(handle, CURLOPT_SSH_HOST_PUBLIC_KEY_SHA256, login.host_key_sha256);
  // With neither, libcurl would trust any server.
  if (login.host_key_sha256.empty())
    SetText(handle, CURLOPT_SSH_KNOWNHOSTS,
            login.known_hosts.empty() ? "/dev/null" : login.known_hosts);
}

Status HttpFailure(long status) {
  ErrorCategory category = status < 500 ? ErrorCategory::kData : ErrorCategory::kTransientNetwork;
  if (status == 401 || status == 403) category = ErrorCategory::kAuth;
  if (status == 429) category = ErrorCategory::kRateLimit;
  return Error(category, "the server answered HTTP ", status,
               category == ErrorCategory::kAuth ? ". Check the credentials." : "");
}

Status Failure(CURLcode code, const Request& request, const std::string& detail) {
  const std::string reason = detail.empty() ? curl_easy_strerror(code) : detail;
  switch (code) {
    case CURLE_LOGIN_DENIED:
      return Error(ErrorCategory::kAuth, "the server refused the login: ", reason,
                   ". Check the user, and the password or key.");
    case CURLE_REMOTE_ACCESS_DENIED:
      return Error(ErrorCategory::kPermission, reason);
    case CURLE_PEER_FAILED_VERIFICATION:
      if (!request.url.starts_with("sftp")) return Error(ErrorCategory::kAuth, reason);
      return Error(ErrorCategory::kAuth,
                   "the server's host key is unknown or has changed. If it is the right server, "
                   "connect to it once with ssh, or set 'known_hosts' or 'host_key_sha256'.");
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_URL_MALFORMAT:
    case CURLE_TOO_MANY_REDIRECTS:
    case CURLE_REMOTE_FILE_NOT_FOUND:
    case CURLE_USE_SSL_FAILED:
      return DataError(reason);
    default:
      return Error(ErrorCategory::kTransientNetwork, reason);
  }
}

Answer AnswerOf(CURL* handle) {
  Answer answer;
  const char* url = "";
  curl_easy_getinfo(handle, CURLINFO_EFFECTIVE_URL, &url);
  answer.url = url;
  curl_easy_getinfo(handle, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &answer.size);
  curl_easy_getinfo(handle, CURLINFO_FILETIME_T, &answer.modified);
  curl_header* etag = nullptr;
  if (curl_easy_header(handle, "ETag", 0, CURLH_HEADER, -1, &etag) == CURLHE_OK)
    answer.etag = etag->value;
  return answer;
}

}  // namespace

Client::Client(std::stop_token stop, Permissions permissions)
    : stop_(std::move(stop)),
      permissions_(std::move(permissions)),
      handle_(NewHandle(), &curl_easy_cleanup) {}

Result<Answer> Client::Get(const Request& request, const BytesVisitor& visit) {
  CURL* handle = handle_.get();
  if (handle == nullptr) return Status::IOError("cannot start libcurl");
  ARROW_RETURN_NOT_OK(CheckUrl(request.url.c_str(), permissions_));
  ARROW_RETURN_NOT_OK(permissions_.CheckUnset(
      {"http_proxy", "https_proxy", "ftp_proxy", "all_proxy", "SSH_KEY_PATH"}));
  if (!request.login.key_file.empty())
    ARROW_RETURN_NOT_OK(permissions_.CheckPath(request.login.key_file));
  Transfer transfer{visit, stop_, permissions_, handle};
  std::array<char, CURL_ERROR_SIZE> detail{};
  const std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> json_headers(
      curl_slist_append(nullptr, "Content-Type: application/json"), &curl_slist_free_all);
  const auto set = [&](CURLoption option, auto value) { curl_easy_setopt(handle, option, value); };
  curl_easy_reset(handle);
  set(CURLOPT_URL, request.url.c_str());
  set(CURLOPT_PROTOCOLS_STR, "http,https,ftp,ftps,sftp");
  set(CURLOPT_REDIR_PROTOCOLS_STR, "http,https");
  set(CURLOPT_FOLLOWLOCATION, 1L);
  set(CURLOPT_MAXREDIRS, kMostRedirects);
  set(CURLOPT_USERAGENT, "headrace");
  set(CURLOPT_NOBODY, visit ? 0L : 1L);
  set(CURLOPT_FILETIME, 1L);
  set(CURLOPT_FAILONERROR, 1L);
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_ERRORBUFFER, detail.data());
  set(CURLOPT_CONNECTTIMEOUT, kConnectSeconds);
  set(CURLOPT_LOW_SPEED_LIMIT, 1L);
  set(CURLOPT_LOW_SPEED_TIME, kStalledSeconds);
  set(CURLOPT_WRITEFUNCTION, &Write);
  set(CURLOPT_WRITEDATA, &transfer);
  set(CURLOPT_OPENSOCKETFUNCTION, &OpenSocket);
  set(CURLOPT_OPENSOCKETDATA, &transfer);
  set(CURLOPT_PREREQFUNCTION, &BeforeRequest);
  set(CURLOPT_PREREQDATA, &transfer);
  set(CURLOPT_NOPROGRESS, 0L);
  set(CURLOPT_XFERINFOFUNCTION, &IsStopped);
  set(CURLOPT_XFERINFODATA, &transfer);
  SetText(handle, CURLOPT_CAINFO, EnvironmentVariable("SSL_CERT_FILE"));
  SetText(handle, CURLOPT_POSTFIELDS, request.json);
  if (!request.json.empty()) set(CURLOPT_HTTPHEADER, json_headers.get());
  SetLogin(handle, request.login);

  const CURLcode code = curl_easy_perform(handle);
  // Closing an FTP connection would still use them.
  set(CURLOPT_ERRORBUFFER, nullptr);
  set(CURLOPT_NOPROGRESS, 1L);
  if (stop_.stop_requested()) return Interrupted();
  ARROW_RETURN_NOT_OK(transfer.visited);
  if (code == CURLE_HTTP_RETURNED_ERROR) return HttpFailure(status());
  if (code != CURLE_OK) return Failure(code, request, detail.data());
  return AnswerOf(handle);
}

Result<Answer> Client::GetText(const Request& request, std::string& text) {
  text.clear();
  return Get(request, [&](std::string_view bytes) {
    if (std::ssize(text.append(bytes)) <= kMaxTextBytes) return Status::OK();
    return DataError("the page or listing is larger than the limit of ", FormatSize(kMaxTextBytes));
  });
}

Status Client::Save(const Request& request, const fs::path& file) {
  ARROW_ASSIGN_OR_RAISE(const UniqueFd out, OpenFile(file, O_WRONLY | O_CREAT | O_TRUNC));
  return Get(request, [&](std::string_view bytes) { return WriteAll(out.get(), bytes); }).status();
}

long Client::status() const {
  long status = 0;
  curl_easy_getinfo(handle_.get(), CURLINFO_RESPONSE_CODE, &status);
  return status;
}

}  // namespace headrace::curl
