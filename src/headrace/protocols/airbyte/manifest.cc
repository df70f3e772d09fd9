#include "headrace/protocols/airbyte/manifest.h"

#include "headrace/base/text.h"
#include "headrace/codec/text/encoding.h"

namespace headrace::airbyte {
namespace {

constexpr const char* kAllowCode = "AIRBYTE_ENABLE_UNSAFE_CODE";
/// From this release on the runner itself refuses custom classes, however a manifest spells them.
constexpr const char* kUsualCdk = "airbyte-cdk>=7.23.8,<8";

/// The first Python class that a component names. Empty if there is none.
std::string CustomClass(const Json& value) {
  if (!value.is_structured()) return "";
  std::string name = StringMember(value, "class_name");
  // A record or a request may well have a field of that name, but not a class's path in it.
  if (name.find('.') != std::string::npos && name.find("{{") == std::string::npos) return name;
  for (const Json& child : value) {
    if (name = CustomClass(child); !name.empty()) return name;
  }
  return "";
}

}  // namespace

Result<Manifest> Manifest::Read(const fs::path& file, const ReadYamlFunction& read_yaml) {
  ARROW_ASSIGN_OR_RAISE(const Json document, read_yaml(file));
  if (!document.contains("streams") && !document.contains("dynamic_streams")) {
    return ConfigError(Quote(file.string()), " has no 'streams', so it is no Airbyte manifest. ",
                       "Give a connector's manifest.yaml.");
  }
  Manifest manifest;
  manifest.file_ = file;
  // Reading it as YAML has given any warning, and has checked its size.
  Log silent(LogLevel::kError, nullptr);
  ARROW_ASSIGN_OR_RAISE(manifest.text_, ReadTextFile(file, INT32_MAX, silent));
  manifest.spec_["connectionSpecification"] =
      Member(Member(document, "spec"), "connection_specification");

  const std::string custom = CustomClass(document);
  if (AsciiLower(EnvironmentVariable(kAllowCode)) == "true") {
    const fs::path components = file.parent_path() / "components.py";
    ARROW_ASSIGN_OR_RAISE(const bool exists, Exists(components));
    if (exists && !custom.empty()) {
      manifest.components_ = components;
      ARROW_ASSIGN_OR_RAISE(manifest.components_text_, ReadFile(components));
    }
  } else if (!custom.empty()) {
    return ConfigError(Quote(file.string()), " has custom code, the class ", Quote(custom),
                       ", which would run with all your rights. If you trust it, set ", kAllowCode,
                       "=true.");
  }
  return manifest;
}

Result<Program> Manifest::FindRunner(const ConnectorContext& context) const {
  const std::string requirement = EnvironmentVariable("HEADRACE_AIRBYTE_CDK", kUsualCdk);
  ARROW_ASSIGN_OR_RAISE(Program program, At(Program::Find("pip:" + requirement, context),
                                            "the runner of ", Quote(file_.filename().string())));
  std::string& script = program.command.words[0];
  script = fs::path(script).replace_filename("source-declarative-manifest");
  return program;
}

Status Manifest::AddTo(Launch& launch) const {
  if (!components_.empty()) {
    launch.Add("--components-path");
    launch.Add(components_);
  }
  return launch.AddFile("manifest-path", text_).status();
}

}  // namespace headrace::airbyte
