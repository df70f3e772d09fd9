#pragma once

#include <compare>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <arrow/type_fwd.h>

namespace headrace {

/// A stream's identity, spelled as its source spells it.
struct StreamId {
  std::string name;
  std::optional<std::string> name_space;

  auto operator<=>(const StreamId&) const = default;
  /// `name`, or `namespace.name`.
  std::string Qualified() const { return name_space ? *name_space + "." + name : name; }
};

/// A column's name, then the keys that lead to a value nested in it.
using FieldPath = std::vector<std::string>;

enum class SyncMode : uint8_t { kFullRefresh, kIncremental };
enum class WriteMode : uint8_t { kAppend, kReplace, kUpsert };
/// What happens to a row with a value that its column cannot hold exactly.
enum class DataErrorPolicy : uint8_t { kRescue, kDeadLetter, kSkip, kFail };

/// The names of an enum's values in pipeline files and output, in the enum's order.
template <typename Enum>
const std::vector<std::string>& EnumNames();
template <>
const std::vector<std::string>& EnumNames<SyncMode>();
template <>
const std::vector<std::string>& EnumNames<WriteMode>();
template <>
const std::vector<std::string>& EnumNames<DataErrorPolicy>();

template <typename Enum>
const std::string& NameOf(Enum value) {
  return EnumNames<Enum>().at(static_cast<size_t>(value));
}

template <typename Enum>
std::optional<Enum> ParseEnum(std::string_view name) {
  const std::vector<std::string>& names = EnumNames<Enum>();
  for (size_t i = 0; i < names.size(); ++i) {
    if (names[i] == name) return static_cast<Enum>(i);
  }
  return std::nullopt;
}

/// What a source says about one of its streams.
struct StreamInfo {
  StreamId id;
  /// The declared columns. Batches may bring more, and wider types.
  std::shared_ptr<arrow::Schema> schema;
  bool supports_full_refresh = true;
  bool supports_incremental = false;
  /// The source keeps its own cursor, whether or not `cursor` names it, and takes no other.
  bool source_defined_cursor = false;
  FieldPath cursor;
  std::vector<FieldPath> primary_key;
  /// A row in which this column is not null announces the deletion of its key.
  std::string deleted_column;
  /// The protocol's own description, which only the same protocol reads.
  std::string native;
};

using Catalog = std::vector<StreamInfo>;

/// How one stream is synced in this run. Events name a stream by its index among these.
struct StreamPlan {
  StreamInfo info;
  SyncMode sync_mode = SyncMode::kFullRefresh;
  WriteMode write_mode = WriteMode::kReplace;
  FieldPath cursor;
  std::vector<FieldPath> primary_key;
  /// If set, the only columns to load.
  std::optional<std::vector<std::string>> columns;
  std::vector<std::string> excluded_columns;
  /// The destination table. The engine fills it in unless the user chose one.
  std::string table;
  /// Read from the beginning and publish atomically in place of the table's rows. Always so for
  /// `kReplace`; a full refresh sets it for the other modes.
  bool replaces = false;

  bool incremental() const { return sync_mode == SyncMode::kIncremental; }
  bool Selects(std::string_view column) const;
};

}  // namespace headrace
