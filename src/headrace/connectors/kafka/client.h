#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "headrace/connectors/kafka/api.h"
#include "headrace/connectors/kafka/options.h"

namespace headrace::kafka {

using PartitionList = Handle<rd_kafka_topic_partition_list_t, &Api::topic_partition_list_destroy>;

/// A producer's or a consumer's connection to the cluster, with its errors in our terms.
class Client {
 public:
  /// Returns once a broker has answered.
  static Result<std::unique_ptr<Client>> Connect(rd_kafka_type_t type, Options options, Log& log,
                                                 const std::stop_token& stop);

  rd_kafka_t* get() const { return handle_.get(); }
  const Options& options() const { return options_; }

  /// Of the topic, which has to exist.
  Result<std::vector<int32_t>> Partitions(int timeout_ms);

  /// Handles what has happened meanwhile. Fails if that cannot be got over, as when a message could
  /// not be delivered or the credentials were refused.
  Status Poll(int timeout_ms);
  /// What last went wrong with a connection, as a sentence to add to an error. May be empty.
  std::string Trouble() const { return trouble_.empty() ? "" : " " + trouble_; }

  /// The error for `code`, which `action` ran into.
  Status Failure(rd_kafka_resp_err_t code, std::string_view action) const;

 private:
  Client(Options options, Log& log) : options_(std::move(options)), log_(log) {}

  Status Open(rd_kafka_type_t type);
  Status AwaitBroker(const std::stop_token& stop);
  /// On any of the library's threads.
  bool Allows(const char* host, const char* port);
  void OnError(rd_kafka_resp_err_t code, const std::string& reason);

  Options options_;
  Log& log_;
  std::mutex denial_mutex_;
  Status denial_;
  Status failure_;
  std::string trouble_;
  bool all_down_ = false;
  Handle<rd_kafka_t, &Api::destroy> handle_;
};

}  // namespace headrace::kafka
