#include "headrace/cli/registry.h"

#include <algorithm>
#include <array>

#include "headrace/connectors/duckdb/destination.h"
#include "headrace/connectors/parquet/destination.h"
#include "headrace/core/text.h"
#include "headrace/process/launcher.h"
#include "headrace/protocols/airbyte/source.h"

namespace headrace::cli {
namespace {

constexpr std::string_view kSeparator = "::";
constexpr std::string_view kAirbyte = "airbyte::";

struct BuiltIn {
  std::string_view name;
  std::string_view description;
  std::unique_ptr<Destination> (*make_destination)(ConnectorContext);
};

constexpr auto kBuiltIns = std::to_array<BuiltIn>({
    {"duckdb", "Tables in a DuckDB file: append, replace, upsert", duckdb::MakeDestination},
    {"parquet", "PATH/TABLE/*.parquet: append, replace", parquet_files::MakeDestination},
});

const BuiltIn* FindBuiltIn(const std::string& name) {
  const auto* found = std::ranges::find(kBuiltIns, name, &BuiltIn::name);
  return found == kBuiltIns.end() ? nullptr : found;
}

Status NoSuch(std::string_view role, const std::string& use) {
  std::vector<std::string> names;
  for (const ConnectorListing& listing : Registry::List()) {
    if (std::ranges::count(listing.roles, role) > 0) names.push_back(listing.name);
  }
  // What follows the protocol may be a command line with anything in it.
  const size_t separator = use.find(kSeparator);
  const std::string shown =
      separator == std::string::npos ? use : use.substr(0, separator) + "::...";
  return ConfigError("there is no ", role, " ", Quote(shown),
                     " among the built-in connectors and protocols.",
                     names.empty() ? "" : " This version has: " + Join(names, ", ") + ".");
}

}  // namespace

Result<std::unique_ptr<Source>> Registry::MakeSource(const std::string& use,
                                                     const ConnectorContext& context) const {
  if (use.starts_with(kAirbyte)) return airbyte::MakeSource(use.substr(kAirbyte.size()), context);
  return NoSuch("source", use);
}

Result<std::unique_ptr<Transform>> Registry::MakeTransform(
    const std::string& use, const ConnectorContext& /*context*/) const {
  return NoSuch("transform", use);
}

Result<std::unique_ptr<Destination>> Registry::MakeDestination(
    const std::string& use, const ConnectorContext& context) const {
  if (const BuiltIn* built_in = FindBuiltIn(use)) return built_in->make_destination(context);
  return NoSuch("destination", use);
}

std::string Registry::Identity(const std::string& use) const {
  const size_t separator = use.find(kSeparator);
  if (separator == std::string::npos) return use;
  const size_t entrypoint = separator + kSeparator.size();
  return use.substr(0, entrypoint) + EntrypointIdentity(use.substr(entrypoint));
}

std::vector<ConnectorListing> Registry::List() {
  std::vector<ConnectorListing> listings = {
      {"airbyte::pip:PACKAGE", {"source"}, "An Airbyte source from PyPI, in its own virtualenv"},
      {"airbyte::COMMAND", {"source"}, "An Airbyte source that is already installed"},
  };
  for (const BuiltIn& built_in : kBuiltIns) {
    listings.push_back(
        {std::string(built_in.name), {"destination"}, std::string(built_in.description)});
  }
  return listings;
}

bool Registry::IsConnector(const std::string& operand) {
  const size_t separator = operand.find(kSeparator);
  return (separator != std::string::npos && separator < operand.find('/')) ||
         FindBuiltIn(operand) != nullptr;
}

Role Registry::NaturalRole(const std::string& use) {
  return FindBuiltIn(use) != nullptr ? Role::kDestination : Role::kSource;
}

Result<ConnectorSpec> Registry::ForOperand(const std::string& operand, Role role) {
  if (role == Role::kSource || IsConnector(operand)) return ConnectorSpec{.use = operand};
  if (const size_t scheme = operand.find("://"); scheme != std::string::npos) {
    return NoSuch("destination", operand.substr(0, scheme) + "://");
  }
  const std::string extension = AsciiLower(fs::path(operand).extension().string());
  if (extension == ".duckdb" || extension == ".ddb") {
    return ConnectorSpec{.use = "duckdb", .config = {{"path", operand}}};
  }
  std::error_code ignored;
  if (extension.empty() || extension == ".parquet" || fs::is_directory(operand, ignored)) {
    return ConnectorSpec{.use = "parquet", .config = {{"path", operand}}};
  }
  return ConfigError("cannot tell what kind of destination ", Quote(operand),
                     " is. End it in .duckdb for DuckDB or in / for a folder of Parquet, or name "
                     "the connector: duckdb -d path=FILE.");
}

}  // namespace headrace::cli
