#include "headrace/connectors/sql/increment.h"

#include <algorithm>
#include <optional>

#include <arrow/type.h>

#include "headrace/connectors/sql/row_sketch.h"
#include "headrace/core/text.h"

namespace headrace::sql {
namespace {

constexpr int64_t kBookmarkVersion = 1;

struct Bookmark {
  std::string cursor;
  /// The window's bounds. There are none until some row has a cursor value.
  std::optional<std::string> floor;
  std::optional<std::string> top;
  /// What the sketch is of, so that a column added later does not make every row look new.
  std::vector<std::string> columns;
  int64_t rows = 0;
  RowSketch sketch;

  std::string ToJson() const {
    return Dump({{"version", kBookmarkVersion},
                 {"cursor", cursor},
                 {"value", top ? Json(*top) : Json()},
                 {"window_from", floor ? Json(*floor) : Json()},
                 {"window_rows", rows},
                 {"columns", columns},
                 {"sketch", sketch.Encode()}});
  }

  static Result<Bookmark> FromJson(const std::string& text) {
    ARROW_ASSIGN_OR_RAISE(const Json json, ParseVersioned(text, kBookmarkVersion, "its bookmark"));
    const std::optional<RowSketch> sketch = RowSketch::Decode(StringMember(json, "sketch"));
    if (!sketch) return DataError("its bookmark is damaged. Run with --full-refresh.");
    const Json& count = Member(json, "window_rows");
    Bookmark bookmark{.cursor = StringMember(json, "cursor"),
                      .columns = Strings(Member(json, "columns")),
                      .rows = count.is_number_integer() ? count.get<int64_t>() : 0,
                      .sketch = *sketch};
    if (const Json& value = Member(json, "value"); !value.is_null()) {
      bookmark.top = StringMember(json, "value", Dump(value));
      bookmark.floor = StringMember(json, "window_from", *bookmark.top);
    }
    return bookmark;
  }
};

class Increment {
 public:
  Increment(Snapshot& snapshot, const StreamPlan& stream, const RowsSink& send, Log& log)
      : snapshot_(snapshot),
        stream_(stream),
        send_(send),
        log_(log),
        relation_(snapshot.RelationOf(stream.info)),
        cursor_(SqlName(stream.cursor.at(0))) {}

  Result<Bookmark> Read(const std::optional<Bookmark>& before) {
    Bookmark after{.cursor = stream_.cursor[0], .columns = stream_.SelectedColumns()};
    std::string beyond = "true";
    bool window_changed = true;
    if (before) {
      ARROW_ASSIGN_OR_RAISE(window_changed, SendNewInWindow(*before));
      ARROW_ASSIGN_OR_RAISE(beyond, Compare(" > ", before->top, cursor_ + " IS NOT NULL"));
      after.floor = before->floor;
      after.top = before->top;
    }
    ARROW_RETURN_NOT_OK(snapshot_.Scan(stream_, relation_.sql, beyond, send_));

    ARROW_ASSIGN_OR_RAISE(
        const auto newest,
        snapshot_.connection().Select(
            Concat("SELECT ", snapshot_.CursorTextSql("c"), " AS newest, ",
                   snapshot_.CursorTextSql(snapshot_.LookBackSql(stream_, "c")),
                   " AS oldest FROM (SELECT ", cursor_, " AS c FROM ", relation_.sql, " WHERE ",
                   cursor_, " IS NOT NULL AND ", beyond, " ORDER BY 1 DESC LIMIT 1) n")));
    if (newest.empty() && before && !window_changed && before->columns == after.columns)
      return *before;
    if (!newest.empty()) std::tie(after.top, after.floor) = std::pair(newest[0][0], newest[0][1]);
    ARROW_RETURN_NOT_OK(ForEachInWindow(after, /*ordered=*/false, [&](uint64_t id) {
      after.sketch.Add(id);
      ++after.rows;
    }));
    return after;
  }

 private:
  Result<std::string> Compare(const char* sign, const std::optional<std::string>& bound,
                              const std::string& without_bound) const {
    if (!bound) return without_bound;
    ARROW_ASSIGN_OR_RAISE(const std::string literal, snapshot_.CursorLiteral(*bound));
    return cursor_ + sign + literal;
  }

  Result<std::string> WindowSql(const Bookmark& bookmark) const {
    ARROW_ASSIGN_OR_RAISE(const std::string from, Compare(" >= ", bookmark.floor, "false"));
    ARROW_ASSIGN_OR_RAISE(const std::string to, Compare(" <= ", bookmark.top, "false"));
    return Concat("(", cursor_, " IS NULL OR (", from, " AND ", to, "))");
  }

  /// Total, but for rows that are alike, and as far as can be the order in which rows were added.
  std::string OrderSql(const Bookmark& bookmark) const {
    if (!relation_.storage_order.empty()) return relation_.storage_order;
    std::string order = cursor_;
    for (const FieldPath& part : stream_.primary_key) order += ", " + SqlName(part[0]);
    return order + ", " + snapshot_.IdentitySql(bookmark.columns);
  }

  Status ForEachInWindow(const Bookmark& bookmark, bool ordered,
                         const std::function<void(uint64_t)>& visit) {
    ARROW_ASSIGN_OR_RAISE(const std::string window, WindowSql(bookmark));
    return snapshot_.connection().ForEachRow(
        Concat("SELECT ", snapshot_.IdentitySql(bookmark.columns), " FROM ", relation_.sql,
               " WHERE ", window, ordered ? " ORDER BY " + OrderSql(bookmark) : ""),
        [&](const SqlConnection::Row& row) { visit(RowSketch::Id(Join(row, ","))); });
  }

  /// A condition on `_headrace_place`, the number of a row in the window, that picks the new rows.
  /// Empty if nothing has changed.
  Result<std::string> FindNew(const Bookmark& before) {
    RowSketch now;
    int64_t rows = 0;
    bool same_start = before.rows == 0;
    ARROW_RETURN_NOT_OK(ForEachInWindow(before, /*ordered=*/true, [&](uint64_t id) {
      now.Add(id);
      if (++rows == before.rows) same_start = now == before.sketch;
    }));
    if (same_start) return rows == before.rows ? "" : Concat("_headrace_place > ", before.rows);

    auto added = now.AddedSince(before.sketch);
    if (!added) return SendAgain("too many of them have changed to tell which");
    if (added->empty()) return "false";
    std::vector<std::string> places;
    int64_t place = 0;
    ARROW_RETURN_NOT_OK(ForEachInWindow(before, /*ordered=*/true, [&](uint64_t id) {
      ++place;
      const auto found = added->find(id);
      if (found != added->end() && found->second-- > 0) places.push_back(std::to_string(place));
    }));
    return places.empty() ? "false" : Concat("_headrace_place IN (", Join(places, ", "), ")");
  }

  std::string SendAgain(std::string_view why) const {
    if (stream_.write_mode != WriteMode::kUpsert) {
      log_.Warn("stream ", Quote(stream_.info.id.Qualified()),
                ": the rows at its last cursor value are ", "loaded again, because ", why,
                ". With 'write_mode: upsert' they would not repeat.");
    }
    return "true";
  }

  /// Returns whether the window has changed at all.
  Result<bool> SendNewInWindow(const Bookmark& before) {
    ARROW_ASSIGN_OR_RAISE(const std::string window, WindowSql(before));
    const bool comparable = !before.columns.empty() &&
                            std::ranges::all_of(before.columns, [&](const std::string& name) {
                              return stream_.info.schema->GetFieldIndex(name) >= 0;
                            });
    ARROW_ASSIGN_OR_RAISE(const std::string picked,
                          comparable ? FindNew(before) : SendAgain("their columns have changed"));
    if (picked == "true") {
      ARROW_RETURN_NOT_OK(snapshot_.Scan(stream_, relation_.sql, window, send_));
    } else if (!picked.empty() && picked != "false") {
      const std::string numbered = Concat("(SELECT *, row_number() OVER (ORDER BY ",
                                          OrderSql(before), ") AS _headrace_place FROM ",
                                          relation_.sql, " WHERE ", window, ") _headrace_window");
      ARROW_RETURN_NOT_OK(snapshot_.Scan(stream_, numbered, picked, send_));
    }
    return !picked.empty();
  }

  Snapshot& snapshot_;
  const StreamPlan& stream_;
  const RowsSink& send_;
  Log& log_;
  Relation relation_;
  std::string cursor_;
};

}  // namespace

Result<std::string> ReadIncrement(Snapshot& snapshot, const StreamPlan& stream,
                                  const std::string& bookmark, const RowsSink& send, Log& log) {
  std::optional<Bookmark> before;
  if (!bookmark.empty()) {
    ARROW_ASSIGN_OR_RAISE(const Bookmark parsed, Bookmark::FromJson(bookmark));
    if (parsed.cursor != stream.cursor.at(0)) {
      return ConfigError("its stored position is for the cursor ", Quote(parsed.cursor), ", not ",
                         Quote(stream.cursor[0]), ". Run with --full-refresh to change cursors.");
    }
    before = parsed;
  }
  return Increment(snapshot, stream, send, log).Read(before).Map(std::mem_fn(&Bookmark::ToJson));
}

}  // namespace headrace::sql
