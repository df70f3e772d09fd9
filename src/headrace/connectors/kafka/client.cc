#include "headrace/connectors/kafka/client.h"

#include <netdb.h>

#include <array>

#include "headrace/core/clock.h"
#include "headrace/core/text.h"

namespace headrace::kafka {
namespace {

using Metadata = Handle<const rd_kafka_metadata_t, &Api::metadata_destroy>;

ErrorCategory CategoryOf(rd_kafka_resp_err_t code) {
  switch (code) {
    case RD_KAFKA_RESP_ERR__AUTHENTICATION:
    case RD_KAFKA_RESP_ERR__SSL:
      return ErrorCategory::kAuth;
    case RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED:
    case RD_KAFKA_RESP_ERR_CLUSTER_AUTHORIZATION_FAILED:
      return ErrorCategory::kPermission;
    case RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART:
    case RD_KAFKA_RESP_ERR__UNKNOWN_TOPIC:
      return ErrorCategory::kConfig;
    case RD_KAFKA_RESP_ERR__TRANSPORT:
    case RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN:
    case RD_KAFKA_RESP_ERR__TIMED_OUT:
    case RD_KAFKA_RESP_ERR__TIMED_OUT_QUEUE:
    case RD_KAFKA_RESP_ERR__MSG_TIMED_OUT:
    case RD_KAFKA_RESP_ERR_REQUEST_TIMED_OUT:
    case RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE:
    case RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION:
    case RD_KAFKA_RESP_ERR_NOT_ENOUGH_REPLICAS:
      return ErrorCategory::kTransientNetwork;
    default:
      return ErrorCategory::kData;
  }
}

std::string_view RemedyFor(rd_kafka_resp_err_t code) {
  if (CategoryOf(code) == ErrorCategory::kConfig) return " Check 'topic', or create it.";
  return code == RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE
             ? " Raise the topic's max.message.bytes, or exclude the large column."
             : "";
}

}  // namespace

Result<std::unique_ptr<Client>> Client::Connect(rd_kafka_type_t type, Options options, Log& log,
                                                const std::stop_token& stop) {
  std::unique_ptr<Client> self(new Client(std::move(options), log));
  ARROW_RETURN_NOT_OK(self->Open(type));
  ARROW_RETURN_NOT_OK(self->AwaitBroker(stop));
  return self;
}

Status Client::Open(rd_kafka_type_t type) {
  Handle<rd_kafka_conf_t, &Api::conf_destroy> conf(Rd().conf_new());
  std::array<char, 512> problem{};
  for (const auto& [name, value] : options_.properties) {
    if (Rd().conf_set(conf.get(), name.c_str(), value.c_str(), problem.data(), problem.size()) !=
        RD_KAFKA_CONF_OK) {
      return ConfigError(problem.data());
    }
  }
  // Before 2.2 there is no such setting, and a full queue is refilled only once a second.
  if (type == RD_KAFKA_CONSUMER) {
    Rd().conf_set(conf.get(), "fetch.queue.backoff.ms", "10", nullptr, 0);
  }
  Rd().conf_set_opaque(conf.get(), this);
  Rd().conf_set_log_cb(
      conf.get(), [](const rd_kafka_t* handle, int, const char*, const char* text) {
        static_cast<Client*>(Rd().opaque(handle))->log_.Write(LogLevel::kDetail, text);
      });
  Rd().conf_set_error_cb(conf.get(), [](rd_kafka_t*, int code, const char* reason, void* self) {
    static_cast<Client*>(self)->OnError(static_cast<rd_kafka_resp_err_t>(code), reason);
  });
  // A cluster names its own brokers, so the list of hosts is checked as each is looked up.
  Rd().conf_set_resolve_cb(conf.get(), [](const char* host, const char* port, const addrinfo* hints,
                                          addrinfo** found, void* self) {
    if (host != nullptr)
      return static_cast<Client*>(self)->Allows(host, port)
                 ? ::getaddrinfo(host, port, hints, found)
                 : EAI_FAIL;
    ::freeaddrinfo(*found);
    return 0;
  });
  if (type == RD_KAFKA_PRODUCER) {
    Rd().conf_set_dr_msg_cb(conf.get(),
                            [](rd_kafka_t*, const rd_kafka_message_t* sent, void* self) {
                              auto& client = *static_cast<Client*>(self);
                              if (client.failure_.ok())
                                client.failure_ = client.Failure(sent->err, "write to");
                            });
  }
  handle_.reset(Rd().create(type, conf.get(), problem.data(), problem.size()));
  if (!handle_) return ConfigError(problem.data());
  std::ignore = conf.release();
  return Status::OK();
}

bool Client::Allows(const char* host, const char* port) {
  const Status verdict =
      options_.permissions.CheckHost(host, static_cast<int>(ParseInteger(port).value_or(0)));
  const std::scoped_lock lock(denial_mutex_);
  denial_ &= verdict;
  return verdict.ok();
}

void Client::OnError(rd_kafka_resp_err_t code, const std::string& reason) {
  if (code == RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN) {
    all_down_ = true;
    return;
  }
  trouble_ = reason;
  if (code == RD_KAFKA_RESP_ERR__AUTHENTICATION) {
    constexpr int kFixedScram = 0x02060100;
    const bool suspect = Rd().version() < kFixedScram && reason.find("SCRAM") != std::string::npos;
    failure_ &= Error(ErrorCategory::kAuth, reason, ". Check 'sasl'.",
                      suspect ? " With Kafka 4, SCRAM needs librdkafka 2.6.1 or later: name one in "
                                "HEADRACE_KAFKA_LIBRARY."
                              : "");
  } else if (code == RD_KAFKA_RESP_ERR__SSL && reason.find("certificate") != std::string::npos) {
    failure_ &= Error(ErrorCategory::kAuth, reason, ". Check 'tls' and its 'caFile'.");
  } else if (code == RD_KAFKA_RESP_ERR__FATAL) {
    failure_ &= Status::IOError(reason);
  }
}

Status Client::AwaitBroker(const std::stop_token& stop) {
  const Clock::time_point deadline = Clock::now() + options_.patience;
  // A longer wait each time, so that a distant broker can answer and a stop is still heard.
  for (int timeout = 250; !all_down_ && Clock::now() < deadline;
       timeout = std::min(2 * timeout, 4000)) {
    const rd_kafka_metadata_t* answer = nullptr;
    const rd_kafka_resp_err_t code = Rd().metadata(get(), 0, nullptr, &answer, timeout);
    const Metadata owned(answer);
    if (code == RD_KAFKA_RESP_ERR_NO_ERROR) return Status::OK();
    ARROW_RETURN_NOT_OK(Poll(0));
    if (stop.stop_requested()) return Interrupted();
  }
  return Error(ErrorCategory::kTransientNetwork, "cannot reach any of the brokers ",
               Quote(options_.properties.at("bootstrap.servers")),
               ". Check 'brokers', and whether they need 'tls' or 'sasl'.", Trouble());
}

Result<std::vector<int32_t>> Client::Partitions(int timeout_ms) {
  const Handle<rd_kafka_topic_t, &Api::topic_destroy> topic(
      Rd().topic_new(get(), options_.topic.c_str(), nullptr));
  const rd_kafka_metadata_t* answer = nullptr;
  const rd_kafka_resp_err_t code = Rd().metadata(get(), 0, topic.get(), &answer, timeout_ms);
  const Metadata metadata(answer);
  ARROW_RETURN_NOT_OK(Failure(code, "look up"));
  if (metadata->topic_cnt != 1) return Failure(RD_KAFKA_RESP_ERR__UNKNOWN_TOPIC, "look up");
  const rd_kafka_metadata_topic_t& found = metadata->topics[0];
  ARROW_RETURN_NOT_OK(Failure(found.err, "look up"));
  std::vector<int32_t> partitions;
  for (const auto& partition : std::span(found.partitions, found.partition_cnt)) {
    partitions.push_back(partition.id);
  }
  return partitions;
}

Status Client::Poll(int timeout_ms) {
  Rd().poll(get(), timeout_ms);
  const std::scoped_lock lock(denial_mutex_);
  return denial_ & failure_;
}

Status Client::Failure(rd_kafka_resp_err_t code, std::string_view action) const {
  if (code == RD_KAFKA_RESP_ERR_NO_ERROR) return Status::OK();
  const ErrorCategory category = CategoryOf(code);
  return Error(category, "cannot ", action, " topic ", Quote(options_.topic), ": ",
               Rd().err2str(code), ".", RemedyFor(code),
               category == ErrorCategory::kTransientNetwork ? Trouble() : "");
}

}  // namespace headrace::kafka
