#include "headrace/drivers/postgres/connection.h"

#include <poll.h>

#include <array>
#include <vector>

#include "headrace/core/installation.h"
#include "headrace/core/text.h"

namespace headrace::postgres {
namespace {

constexpr int kPollMilliseconds = 100;

/// The text forms of values must not depend on the server's configuration.
constexpr const char* kSessionSettings =
    "SET standard_conforming_strings = on; SET TimeZone = 'UTC'; SET DateStyle = 'ISO, YMD'; "
    "SET IntervalStyle = 'postgres'; SET extra_float_digits = 3; SET bytea_output = 'hex'";

ErrorCategory CategoryOf(std::string_view state) {
  if (state == "08P01") return ErrorCategory::kInternal;
  if (state.starts_with("08")) return ErrorCategory::kTransientNetwork;
  // Shutdown, deadlock or serialization, too many connections, lock timeout.
  if (state.starts_with("57P") || state.starts_with("40") || state == "53300" || state == "55P03") {
    return ErrorCategory::kTransientDb;
  }
  if (state.starts_with("28")) return ErrorCategory::kAuth;
  if (state == "42501") return ErrorCategory::kPermission;
  if (state.starts_with("22") || state.starts_with("23")) return ErrorCategory::kData;
  return state.starts_with("42") ? ErrorCategory::kSchema : ErrorCategory::kInternal;
}

}  // namespace

Result<std::unique_ptr<Connection>> Connection::Open(const Address& address, std::stop_token stop) {
  std::map<std::string, std::string> settings = address.keywords();
  settings["client_encoding"] = "UTF8";
  settings.emplace("fallback_application_name", "headrace");
  settings.emplace("connect_timeout", EnvironmentVariable("PGCONNECT_TIMEOUT", "20"));
  // A server that vanishes without closing the connection is noticed in minutes, not hours.
  settings.emplace("keepalives_idle", "60");
  settings.emplace("keepalives_interval", "15");
  std::vector<const char*> keys;
  std::vector<const char*> values;
  for (const auto& [key, value] : settings) {
    keys.push_back(key.c_str());
    values.push_back(value.c_str());
  }
  keys.push_back(nullptr);
  values.push_back(nullptr);

  std::unique_ptr<Connection> self(
      new Connection(PQconnectdbParams(keys.data(), values.data(), 0), std::move(stop)));
  if (self->broken()) {
    // A failure to connect has no error code. But a server that is up, and still said no, means it.
    std::vector<std::string> lines = Split(Trim(PQerrorMessage(self->handle_.get())), '\n');
    // libpq tries with TLS and without, and reports each refusal.
    lines.erase(std::ranges::unique(lines).begin(), lines.end());
    const std::string message = Join(lines, "\n");
    const auto says = [&](const char* words) { return message.find(words) != std::string::npos; };
    if (says("the database system is")) {
      // Recovery from a crash often takes longer than the usual retries last.
      ErrorInfo recovering = ErrorInfo::For(ErrorCategory::kTransientNetwork);
      recovering.backoff = BackoffClass::kSlow;
      return MakeError(recovering, message);
    }
    const bool passing = says("too many") || says("slots are reserved") ||
                         says("Connection refused") || says("closed the connection");
    const bool refused =
        says("password") || says("certificate") || says("does not support SSL") ||
        (!passing && PQpingParams(keys.data(), values.data(), 0) != PQPING_NO_RESPONSE);
    return Error(refused ? ErrorCategory::kAuth : ErrorCategory::kTransientNetwork, message);
  }
  PQsetNoticeProcessor(self->handle_.get(), [](void*, const char*) {}, nullptr);
  ARROW_RETURN_NOT_OK(self->Execute(kSessionSettings));
  return self;
}

Status Connection::Failure(const PGresult* answer) const {
  const char* state = answer != nullptr ? PQresultErrorField(answer, PG_DIAG_SQLSTATE) : nullptr;
  if (state == nullptr) {
    return Error(ErrorCategory::kTransientNetwork,
                 "lost the connection to PostgreSQL: ", Trim(PQerrorMessage(handle_.get())));
  }
  std::vector<std::string> parts;
  for (const char field : {PG_DIAG_MESSAGE_PRIMARY, PG_DIAG_MESSAGE_DETAIL, PG_DIAG_MESSAGE_HINT}) {
    if (const char* text = PQresultErrorField(answer, field)) parts.push_back(Clip(text, 500));
  }
  return Error(CategoryOf(state), Join(parts, "\n"));
}

Status Connection::AwaitInput() {
  pollfd readable = {PQsocket(handle_.get()), POLLIN, 0};
  while (!stop_.stop_requested()) {
    if (broken()) return Failure(nullptr);
    if (::poll(&readable, 1, kPollMilliseconds) > 0) {
      return PQconsumeInput(handle_.get()) == 1 ? Status::OK() : Failure(nullptr);
    }
  }
  const std::unique_ptr<PGcancel, decltype(&PQfreeCancel)> cancel(PQgetCancel(handle_.get()),
                                                                  &PQfreeCancel);
  std::array<char, 256> ignored{};
  PQcancel(cancel.get(), ignored.data(), ignored.size());
  return Interrupted();
}

Status Connection::Send(const std::string& sql) {
  if (sql.find('\0') != std::string::npos) return ConfigError("a name contains a NUL character");
  return PQsendQuery(handle_.get(), sql.c_str()) == 1 ? Status::OK() : Failure(nullptr);
}

Status Connection::Drain(const RowVisitor& visit) {
  Status outcome;
  Row row;
  while (true) {
    while (PQisBusy(handle_.get()) == 1) {
      if (const Status waited = AwaitInput(); !waited.ok()) return outcome & waited;
    }
    const Answer answer(PQgetResult(handle_.get()), &PQclear);
    if (!answer) return outcome;
    const ExecStatusType kind = PQresultStatus(answer.get());
    if (kind == PGRES_COPY_IN || kind == PGRES_COPY_OUT) return outcome;
    if (kind == PGRES_FATAL_ERROR) outcome &= Failure(answer.get());
    if (kind != PGRES_SINGLE_TUPLE) continue;
    row.resize(PQnfields(answer.get()));
    for (int i = 0; i < std::ssize(row); ++i) row[i] = PQgetvalue(answer.get(), 0, i);
    visit(row);
  }
}

Status Connection::Execute(const std::string& sql) {
  ARROW_RETURN_NOT_OK(Send(sql));
  return Drain(nullptr);
}

Status Connection::ForEachRow(const std::string& sql, const RowVisitor& visit) {
  ARROW_RETURN_NOT_OK(Send(sql));
  PQsetSingleRowMode(handle_.get());
  return Drain(visit);
}

Result<Connection::Answer> Connection::DescribeQuery(const std::string& sql) {
  Answer answer(PQprepare(handle_.get(), "", sql.c_str(), 0, nullptr), &PQclear);
  if (PQresultStatus(answer.get()) == PGRES_COMMAND_OK)
    answer.reset(PQdescribePrepared(handle_.get(), ""));
  if (PQresultStatus(answer.get()) != PGRES_COMMAND_OK) return Failure(answer.get());
  return answer;
}

Status Connection::CopyOut(const std::string& sql,
                           const std::function<Status(std::string_view)>& consume) {
  ARROW_RETURN_NOT_OK(Execute(sql));
  while (true) {
    char* bytes = nullptr;
    const int size = PQgetCopyData(handle_.get(), &bytes, /*async=*/1);
    // Only the result says whether the rows were all.
    if (size == -1) return Drain(nullptr);
    if (size < 0) return Failure(nullptr);
    const std::unique_ptr<char, decltype(&PQfreemem)> owner(bytes, &PQfreemem);
    ARROW_RETURN_NOT_OK(size > 0 ? consume({bytes, static_cast<size_t>(size)}) : AwaitInput());
  }
}

Status Connection::BeginCopy(const std::string& sql) { return Execute(sql); }

Status Connection::PutCopyData(std::string_view bytes) {
  // The server reads a whole message before any of it, and libpq keeps a buffer as large.
  constexpr size_t kMessageBytes = 64 << 10;
  for (; !bytes.empty(); bytes.remove_prefix(std::min(bytes.size(), kMessageBytes))) {
    const auto size = static_cast<int>(std::min(bytes.size(), kMessageBytes));
    if (PQputCopyData(handle_.get(), bytes.data(), size) != 1) return Failure(nullptr);
  }
  return Status::OK();
}

Status Connection::EndCopy() {
  return PQputCopyEnd(handle_.get(), nullptr) == 1 ? Drain(nullptr) : Failure(nullptr);
}

}  // namespace headrace::postgres
