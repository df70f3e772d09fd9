#pragma once

#include <deque>
#include <functional>
#include <string>

#include "headrace/codec/json_line_parser.h"
#include "headrace/codec/json_rows.h"
#include "headrace/core/columns.h"
#include "headrace/relay/messages.h"

namespace headrace::relay {

/// Between two ends of this dialect a payload is passed on unread, byte for byte.
inline const std::string kMessageDialect = "messages";

/// The columns that every message has.
SchemaPtr EnvelopeColumns();

/// Turns messages into rows. The fields of a payload that is a JSON object become columns, and any
/// other payload goes to the column `data`.
class MessageDecoder {
 public:
  MessageDecoder(const StreamPlan& stream, int max_nesting);
  MessageDecoder(const MessageDecoder&) = delete;
  MessageDecoder& operator=(const MessageDecoder&) = delete;

  /// The messages from `begin` up to `end`.
  Result<Rows> Decode(const MessageBatch& batch, size_t begin, size_t end);

 private:
  void Append(const Message& message);
  /// A token for JSON text that lives until the next `Decode`.
  JsonToken Keep(std::string text);

  StreamPlan stream_;
  JsonLineParser parser_;
  JsonRowsBuilder builder_;
  std::vector<JsonField> fields_;
  std::deque<std::string> kept_;
};

/// The inverse, a batch at a time. Rows that were never messages get the name of their table as
/// the metadata `stream`.
Status EncodeMessages(const BatchPtr& rows, const StreamPlan& stream,
                      const std::function<Status(const MessageBatch&)>& send);

}  // namespace headrace::relay
