#include "headrace/process/spec_memory.h"

#include <algorithm>

#include "headrace/base/text.h"

namespace headrace {
namespace {

constexpr int64_t kSpecMemoryVersion = 1;
/// A shorter value of a variable may be in any text by chance.
constexpr size_t kLeastTellingBytes = 12;

bool StartsWithDate(std::string_view text) {
  return text.size() >= 10 && text[4] == '-' && text[7] == '-' && ParseInteger(text.substr(0, 4));
}

/// Whether some of it may have been taken from the environment or the clock.
bool IsOfTheMoment(const Json& value, bool is_default, const std::vector<std::string>& variables) {
  if (value.is_structured()) {
    return std::ranges::any_of(value.items(), [&](const auto& member) {
      return IsOfTheMoment(member.value(), is_default || member.key() == "default", variables);
    });
  }
  if (!value.is_string()) return false;
  const auto& text = value.get_ref<const std::string&>();
  const auto is_in_it = [&](const std::string& variable) {
    return variable.size() >= kLeastTellingBytes && text.find(variable) != std::string::npos;
  };
  return (is_default && StartsWithDate(text)) || std::ranges::any_of(variables, is_in_it);
}

/// Whether a setting that is marked as secret has a value already.
bool HasSecretDefault(const Json& value) {
  if (!value.is_structured()) return false;
  const bool secret = Member(value, "airbyte_secret") == true || Member(value, "secret") == true;
  return (secret && !StringMember(value, "default").empty()) ||
         std::ranges::any_of(value, HasSecretDefault);
}

}  // namespace

SpecMemory::SpecMemory(const std::string& stamp, std::string_view question,
                       const ConnectorContext& context)
    : log_(context.log) {
  // `verify` judges how the program answers.
  if (stamp.empty() || log_->evidence() != nullptr) return;
  file_ = context.installation.cache_folder / "specs" / Concat(stamp, "-", question, ".json");
}

std::optional<Json> SpecMemory::Recall() const {
  if (file_.empty()) return std::nullopt;
  const Json stored =
      ParseVersioned(ReadFile(file_).ValueOr(""), kSpecMemoryVersion, "it").ValueOr(Json());
  const Json& answer = Member(stored, "answer");
  return answer.is_null() ? std::nullopt : std::optional<Json>(std::in_place, answer);
}

void SpecMemory::Keep(const Json& answer) const {
  if (file_.empty() || HasSecretDefault(answer)) return;
  std::vector<std::string> variables = VariableNames();
  for (std::string& variable : variables) variable = EnvironmentVariable(variable.c_str());
  if (IsOfTheMoment(answer, /*is_default=*/false, variables)) return;
  const Status written = Write(answer);
  if (!written.ok()) log_->Write(LogLevel::kDetail, written.message());
}

Status SpecMemory::Write(const Json& answer) const {
  ARROW_RETURN_NOT_OK(MakePrivateFolder(file_.parent_path()));
  // Not flushed: one that a crash has torn does not parse, and is written again.
  const fs::path draft = Concat(file_.string(), ".", RandomToken());
  ARROW_RETURN_NOT_OK(
      WriteFile(draft, Dump({{"version", kSpecMemoryVersion}, {"answer", answer}}), kPrivateFile));
  return Rename(draft, file_);
}

}  // namespace headrace
