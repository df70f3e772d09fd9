#include "headrace/bundle/actions.h"
#include "headrace/bundle/artifacts.h"
#include "headrace/core/text.h"

namespace headrace::bundle {
namespace {

std::string Noun(const CodeName& what) {
  return Concat(what.temporary ? "temporary " : "", "connector ", what.name);
}

Status NoSuch(const CodeName& what, const Workspace& space) {
  std::vector<std::string> known;
  for (const Code& code : space.session.temporary_connectors.entries()) known.push_back(code.name);
  for (const Code& code : space.state().connectors().entries()) {
    if (!what.temporary) known.push_back(code.name);
  }
  return ConfigError("there is no ", Printable(Noun(what)), ".", Suggest(what.name, known));
}

bool HasSources(const std::string& connector, const Workspace& space) {
  return std::ranges::any_of(space.state().sources(), [&](const SourceEntry& source) {
    return !source.dropped && source.connector == connector && FindBuiltIn(connector) == nullptr;
  });
}

/// Whether the bundle itself knows the name, if only from a source of a temporary connector.
bool IsStored(const std::string& name, const Workspace& space) {
  return space.state().connectors().Has(name) || HasSources(name, space);
}

/// Finds a script that cannot do without its neighbours now, rather than on another machine.
Status TryToStart(const Code& code, const Workspace& space) {
  const bool allowed = space.session.config.CheckExternalCode(code.name).ok();
  if (!allowed || !SuitsThisMachine(code.platform) || code.runtime == "docker") return Status::OK();
  ARROW_ASSIGN_OR_RAISE(const auto reference,
                        Unpack(code, *space.folder, space.context.installation));
  ARROW_ASSIGN_OR_RAISE(
      const auto endpoint,
      At(reference.Start(space.host, space.context), code.name, " does not start",
         code.artifact.empty() ? "" : " from a copy of " + Quote(code.artifact_name) + " alone"));
  endpoint->Shutdown();
  return Status::OK();
}

}  // namespace

Result<Reply> Run(const ImportCode& statement, Workspace& space) {
  const auto& [temporary, name] = statement.what;
  ARROW_RETURN_NOT_OK(CheckDottedName(name) & CheckPlatform(statement.platform));
  Code code{.name = name, .platform = statement.platform};
  ARROW_RETURN_NOT_OK(ReadFrom(statement.from, space.context.base_folder,
                               temporary ? nullptr : space.folder.get(), code));
  ARROW_RETURN_NOT_OK(TryToStart(code, space));
  if (temporary) {
    space.session.temporary_connectors.Add(code);
  } else {
    ARROW_RETURN_NOT_OK(space.change.Do("import_connector", code.ToJson()));
  }
  return Reply{Concat("Imported ", Noun(statement.what), " for ", code.platform)};
}

Result<Reply> Run(const DropCode& statement, Workspace& space) {
  const auto& [temporary, name] = statement.what;
  int64_t count = space.session.temporary_connectors.Drop(name, statement.platform);
  if (!temporary) {
    const int64_t stored = CodeList(space.state().connectors()).Drop(name, statement.platform);
    count += stored;
    Json members = {{"name", name}};
    if (statement.platform) members["platform"] = *statement.platform;
    if (stored > 0 || (!statement.platform && HasSources(name, space))) {
      ARROW_RETURN_NOT_OK(space.change.Do("drop_connector", members));
    } else if (count == 0) {
      if (!statement.platform || !IsStored(name, space)) return NoSuch(statement.what, space);
      return ConfigError(name, " has no entry for the platform ", Quote(*statement.platform));
    }
  }
  return Reply{
      Concat("Dropped ", count, count == 1 ? " entry of " : " entries of ", Noun(statement.what)),
      Json::array({{{"dropped", count}}})};
}

Result<Reply> Run(const RenameCode& statement, Workspace& space) {
  const auto& [temporary, name] = statement.what;
  CodeList& temporaries = space.session.temporary_connectors;
  ARROW_RETURN_NOT_OK(CheckDottedName(statement.to));
  const bool stored = !temporary && IsStored(name, space);
  if (!stored && !temporaries.Has(name)) return NoSuch(statement.what, space);
  if (temporaries.Has(statement.to) || (!temporary && IsStored(statement.to, space)))
    return ConfigError("there is a connector ", statement.to, " already. DROP it first.");
  temporaries.Rename(name, statement.to);
  if (stored)
    ARROW_RETURN_NOT_OK(
        space.change.Do("rename_connector", {{"name", name}, {"to", statement.to}}));
  // Sources follow a temporary connector that is the only one of its name.
  for (const SourceEntry& source : space.state().sources()) {
    if (space.ConnectorOf(source) == name && !space.state().connectors().Has(name))
      space.session.renamed[source.id] = statement.to;
  }
  return Reply{Concat("Renamed ", Noun(statement.what), " to ", statement.to)};
}

}  // namespace headrace::bundle
