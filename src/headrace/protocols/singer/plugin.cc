#include "headrace/protocols/singer/plugin.h"

#include "headrace/codec/line_blocks.h"
#include "headrace/core/text.h"
#include "headrace/process/launcher.h"

namespace headrace::singer {
namespace {

constexpr size_t kMaxAnswerBytes = size_t{4} << 20;

/// Singer has no message for a rotated token: the program rewrites its config file.
class ConfigFile {
 public:
  ConfigFile(fs::path path, Settings* settings) : path_(std::move(path)), settings_(settings) {}

  Status Write() {
    known_ = Dump(settings_->Current());
    return WriteFile(path_, known_, kPrivateFile);
  }

  Status KeepChanges() {
    if (settings_ == nullptr) return Status::OK();
    std::string text = ReadFile(path_, kMaxAnswerBytes).ValueOr(known_);
    if (text == known_) return Status::OK();
    // It may be half written.
    const Json changed = ParseJson(text).ValueOr(Json());
    if (!changed.is_object()) return Status::OK();
    known_ = std::move(text);
    return At(settings_->Rotate(changed), "cannot store the settings that it changed");
  }

 private:
  fs::path path_;
  Settings* settings_;
  std::string known_;
};

}  // namespace

Result<Plugin> Plugin::Find(const std::string& entrypoint, const ConnectorContext& context) {
  ARROW_ASSIGN_OR_RAISE(Command command, ResolveEntrypoint(entrypoint, context));
  Plugin plugin(std::move(command), context);
  ARROW_ASSIGN_OR_RAISE(plugin.help_, plugin.Ask({"--help"}));
  if (!plugin.Accepts("--config")) plugin.help_ = "--config --discover --catalog --state";
  return plugin;
}

bool Plugin::Accepts(std::string_view flag) const { return help_.find(flag) != std::string::npos; }

Result<Json> Plugin::SettingsSchema() const {
  if (!Accepts("--about")) return Json::object();
  ARROW_ASSIGN_OR_RAISE(const std::string text, Ask({"--about", "--format=json"}));
  const Json about = ParseJson(text).ValueOr(Json());
  const Json& schema = Member(about, "settings");
  return schema.is_object() ? schema : Json::object();
}

Result<std::string> Plugin::Ask(std::vector<std::string> flags) const {
  std::string answer;
  const auto collect = [&](std::string_view lines, Child& /*child*/) {
    answer += lines;
    return answer.size() > kMaxAnswerBytes ? DataError("too long") : Status::OK();
  };
  const Status status =
      Run({.flags = std::move(flags), .consume = collect, .stop = context_->stop});
  if (status.IsCancelled()) return status;
  return status.ok() ? answer : "";
}

Status Plugin::Run(const Call& call) const {
  ARROW_ASSIGN_OR_RAISE(const ScratchFolder scratch,
                        ScratchFolder::Make(context_->installation.state_folder / "scratch"));
  Command command = command_;
  const auto file_for = [&](const std::string& flag) {
    const fs::path file = scratch.path() / (flag.substr(2) + ".json");
    command.words.insert(command.words.end(), {flag, file.string()});
    return file;
  };
  ConfigFile config(call.settings != nullptr ? file_for("--config") : fs::path(), call.settings);
  if (call.settings != nullptr) ARROW_RETURN_NOT_OK(config.Write());
  for (const auto& [flag, content] : call.files) {
    ARROW_RETURN_NOT_OK(WriteFile(file_for(flag), content, kPrivateFile));
  }
  command.words.insert(command.words.end(), call.flags.begin(), call.flags.end());
  ARROW_ASSIGN_OR_RAISE(const auto child,
                        Child::Start(command, context_->limits, *context_->log, call.stop));

  LineBlockReader reader([&](std::span<char> buffer) { return child->ReadSome(buffer); },
                         kLineBlockBytes, context_->limits.max_message_bytes);
  LineBlock block;
  Status broken;
  for (bool more = true; more;) {
    const Result<bool> next = reader.Next(block);
    more = next.ValueOr(false);
    // Now and not only at the end, because the engine itself may be killed.
    broken &= config.KeepChanges();
    if (broken.ok() && !block.text().empty()) broken = call.consume(block.text(), *child);
    if (next.status().IsCancelled()) broken = next.status();
    broken &= next.status();
    if (!broken.ok()) child->Abort(broken);
  }
  const Result<ExitStatus> exit = child->Wait();
  broken &= config.KeepChanges();
  if (broken.IsCancelled()) return broken;
  if (!broken.ok()) return broken.WithMessage(broken.message(), child->RecentOutput());
  ARROW_RETURN_NOT_OK(exit);
  if (exit->success()) return Status::OK();
  return Status::ExecutionError("the connector ", exit->Describe(), child->RecentOutput());
}

}  // namespace headrace::singer
