#include "headrace/connectors/sql/destination/table_adapter.h"

#include <algorithm>

#include <arrow/extension/opaque.h>
#include <arrow/record_batch.h>

#include "headrace/connectors/sql/destination/merge.h"
#include "headrace/core/changes.h"
#include "headrace/table/evolution.h"
#include "headrace/table/rescue.h"

namespace headrace::sql {

const NativeTypes* TableAdapter::native_types() const {
  const auto* native = dynamic_cast<const NativeTypes*>(&database_->dialect());
  return native != nullptr && native->name() == stream_.info.dialect ? native : nullptr;
}

Status TableAdapter::ApplyNotes(Rows& rows) {
  const bool same_dialect = native_types() != nullptr;
  const bool has_decimals =
      arrow::is_decimal(*database_->dialect().StoredType(arrow::decimal128(1, 0)));
  if (!same_dialect && has_decimals) {
    const SchemaPtr schema = rows.batch->schema();
    ARROW_RETURN_NOT_OK(decimals_.Convert(rows, [&](const arrow::Field& field) -> TypePtr {
      const Column* column = table_.Place(*schema)[schema->GetFieldIndex(field.name())].existing;
      if (column == nullptr) return nullptr;
      const TypePtr stored = database_->dialect().ArrowType(column->type);
      return stored ? stored : arrow::null();
    }));
  }
  if (!same_dialect || table_.shape().made_by_user) rows.batch = WithoutNotes(rows.batch);
  return Status::OK();
}

Status TableAdapter::EncodeNative(BatchPtr& batch) const {
  std::vector<Placement> placements;
  for (int i = 0; i < batch->num_columns(); ++i) {
    const auto native = NativeTypeNote::Of(*batch->schema()->field(i));
    if (!native || !native->same_encoding) continue;
    if (placements.empty()) placements = table_.Place(*batch->schema());
    if (placements[i].sql_type != native->name) continue;
    ARROW_ASSIGN_OR_RAISE(const ArrayPtr values,
                          native_types()->EncodeAs(batch->column(i), native->name));
    ARROW_ASSIGN_OR_RAISE(batch, ReplaceColumn(*batch, i, values));
  }
  return Status::OK();
}

Status TableAdapter::RenameTypes(BatchPtr& batch) const {
  if (renames_.empty()) return Status::OK();
  for (int i = 0; i < batch->num_columns(); ++i) {
    const auto field = batch->schema()->field(i);
    if (auto native = NativeTypeNote::Of(*field); native && renames_.contains(native->name)) {
      native->name = renames_.at(native->name);
      batch = WithField(*batch, i, native->AddTo(*field));
    }
    const auto* opaque = dynamic_cast<const arrow::extension::OpaqueType*>(field->type().get());
    if (opaque == nullptr) continue;
    const auto renamed = renames_.find(std::string(opaque->type_name()));
    if (renamed == renames_.end()) continue;
    const TypePtr type = arrow::extension::opaque(opaque->storage_type(), renamed->second,
                                                  std::string(opaque->vendor_name()));
    const ArrayPtr values = arrow::ExtensionType::WrapArray(type, StorageOf(batch->column(i)));
    ARROW_ASSIGN_OR_RAISE(batch, batch->SetColumn(i, field->WithType(type), values));
  }
  return Status::OK();
}

Status TableAdapter::DropGenerated(BatchPtr& batch, TableLog& log) const {
  if (std::ranges::none_of(table_.shape().columns, &Column::generated)) return Status::OK();
  const std::vector<Placement> placements = table_.Place(*batch->schema());
  // An upsert still needs its key and its cursor, to find the stored row.
  std::vector<Placement> needed;
  if (stream_.merges()) needed = Merge::Deciding(stream_, placements);
  for (int i = batch->num_columns() - 1; i >= 0; --i) {
    const Placement& placement = placements[i];
    if (!placement.generated()) continue;
    log.Warn(table_.name(), "column ", Quote(placement.column),
             " is generated, so it holds what the table computes and not what the source sends.");
    if (std::ranges::count(needed, placement.field, &Placement::field) > 0) continue;
    ARROW_ASSIGN_OR_RAISE(batch, batch->RemoveColumn(i));
  }
  return Status::OK();
}

Status TableAdapter::Adapt(Rows& rows, TableLog& log) {
  ARROW_RETURN_NOT_OK(ApplyNotes(rows));
  ARROW_RETURN_NOT_OK(RenameTypes(rows.batch));
  ARROW_ASSIGN_OR_RAISE(
      rows.batch, Retype(rows.batch, [this](const TypePtr& type) {
        return type->id() == arrow::Type::NA ? type : database_->dialect().StoredType(type);
      }));
  ARROW_RETURN_NOT_OK(DropGenerated(rows.batch, log));
  if (table_.exists() && Restricts(stream_.evolution)) {
    const SchemaPtr schema = rows.batch->schema();
    ARROW_RETURN_NOT_OK(ApplyEvolutionPolicy(
        rows, stream_, decimals_.AllowingGrowth(table_.Outline(*schema), *schema)));
  }
  ARROW_RETURN_NOT_OK(database_->dialect().RescueUnstorable(rows, stream_.on_data_error));
  ARROW_RETURN_NOT_OK(EncodeNative(rows.batch));
  // A user's table gets the rescued column only when there is something to put in it.
  const int rescued = rows.batch->schema()->GetFieldIndex(kRescuedColumn);
  if (rescued >= 0 && table_.shape().made_by_user && rows.batch->num_columns() > 1 &&
      CountRescued(*rows.batch) == 0 &&
      std::ranges::count(table_.shape().columns, kRescuedColumn, &Column::name) == 0) {
    ARROW_ASSIGN_OR_RAISE(rows.batch, rows.batch->RemoveColumn(rescued));
  }
  return Status::OK();
}

TableLock TableAdapter::LockFor(bool replace, const std::vector<SchemaPtr>& schemas) const {
  const auto fits = [this](const SchemaPtr& schema) { return table_.Fits(*schema); };
  return {.table = stream_.table,
          .shared = !replace && !stream_.merges() && stream_.purpose == Purpose::kSync &&
                    std::ranges::all_of(schemas, fits)};
}

Status TableAdapter::CheckRowsOutOfReach(TableLog& log) const {
  if (!stream_.replaces && !stream_.merges()) return Status::OK();
  const TableShape& shape = table_.shape();
  if (!shape.possible_routes.empty()) {
    return Error(ErrorCategory::kSchema, "its ", Join(shape.possible_routes, " or "),
                 " may route new rows to ", Clip(Join(shape.heirs, ", "), 200),
                 ", where each run would add them again. Set 'include_children' to true if the ",
                 "rows there are its own, or to false to leave them alone.");
  }
  if (shape.row_security) {
    log.Warn(table_.name(), "it has row security, so the load changes only the rows that its ",
             "policies show to this role. Give the role BYPASSRLS to reach them all.");
  }
  if (!shape.heirs.empty() && !shape.heirs_accepted) {
    log.Warn(table_.name(), "the rows of ", Clip(Join(shape.heirs, ", "), 200),
             " show in it by inheritance, and the load leaves them alone. Set 'include_children' ",
             "to true to treat them as its own, or to false to accept this.");
  }
  return Status::OK();
}

Status TableAdapter::CheckSuitsStream(TableLog& log) const {
  const bool has_history = table_.Find(kValidToColumn) != nullptr &&
                           stream_.info.schema->GetFieldIndex(kValidToColumn) < 0;
  if (has_history && !stream_.keeps_history() && !stream_.info.open_schema) {
    return Error(ErrorCategory::kSchema,
                 "it holds history, which 'write_mode: ", NameOf(stream_.write_mode),
                 "' would spoil. Set 'write_mode: history', or choose another 'table'.");
  }
  const Dialect& dialect = database_->dialect();
  for (const auto& [name, type] : stream_.types) {
    const Placement placement =
        table_.Place(*arrow::schema({arrow::field(name, dialect.StoredType(type))}))[0];
    const std::string wanted = dialect.SqlType(*dialect.StoredType(type));
    if (placement.existing == nullptr || placement.sql_type == wanted) continue;
    log.Warn(table_.name(), "column ", Quote(placement.column), " is ", placement.sql_type,
             ", and is not narrowed to the ", wanted,
             " that 'types' gives. Drop the table to have it made anew.");
  }
  return Status::OK();
}

std::optional<TableKeys> TableAdapter::KeysAllowing(const arrow::RecordBatch& batch) {
  if (!stream_.keys || !may_loosen_keys()) return std::nullopt;
  // A change's nulls stand for values that it does not give.
  if (stream_.change_form == ChangeForm::kMerged && CountRescued(batch) == 0 &&
      batch.schema()->GetFieldIndex(kChangeColumn) >= 0) {
    return std::nullopt;
  }
  TableKeys& keys = *stream_.keys;
  bool loosened = false;
  for (int i = 0; i < batch.num_columns(); ++i) {
    if (batch.column(i)->null_count() == 0) continue;
    loosened |= keys.not_null.erase(batch.column_name(i)) > 0;
    if (std::ranges::count(keys.primary_key, batch.column_name(i)) == 0) continue;
    keys.primary_key.clear();
    loosened = true;
  }
  return loosened ? stream_.keys : std::nullopt;
}

}  // namespace headrace::sql
