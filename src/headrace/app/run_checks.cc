#include "headrace/app/run_checks.h"

#include "headrace/base/clock.h"
#include "headrace/base/sha256.h"
#include "headrace/base/text.h"
#include "headrace/core/costly_check.h"

namespace headrace::app {
namespace {

constexpr const char* kPassedChecksKey = "headrace.passed_checks";
constexpr int64_t kPassedChecksVersion = 1;
/// Bounds how long a connector may pass over a refused stream in silence while others have rows.
constexpr std::chrono::milliseconds kCheckLifetime = std::chrono::hours(24);

/// Kept apart from the state, so that whoever reads that cannot try out guesses at a secret.
Result<std::string> SealingKey(const Installation& installation) {
  const fs::path file = installation.cache_folder / "check.key";
  if (Result<std::string> key = ReadFile(file); key.ok() && key->size() == 64) return key;
  const std::string key = RandomToken() + RandomToken() + RandomToken() + RandomToken();
  ARROW_RETURN_NOT_OK(MakePrivateFolder(installation.cache_folder));
  // If two runs make it at once, one of them is checked once more.
  ARROW_RETURN_NOT_OK(ReplaceFileDurably(file, key, kPrivateFile));
  return key;
}

}  // namespace

Status RunChecks::Check(Connector& connector, const std::string& role) {
  End& end = ends_.emplace_back(End{.connector = &connector, .role = role});
  if (may_skip_) {
    ARROW_ASSIGN_OR_RAISE(const std::string seal, At(Seal(connector), role));
    end.skipped = !seal.empty() && PassedLastTime(role, seal).ValueOr(false);
  }
  if (!end.skipped) return At(pipeline_.Check(connector), role);
  pipeline_.log().Write(LogLevel::kDetail,
                        Concat("The ", role, " is as in the last run, so its check is skipped"));
  dynamic_cast<CostlyCheck&>(connector).CheckSkipped();
  return Status::OK();
}

Result<std::string> RunChecks::Seal(Connector& connector) const {
  auto* costly = dynamic_cast<CostlyCheck*>(&connector);
  if (costly == nullptr) return "";
  ARROW_ASSIGN_OR_RAISE(const std::string inputs, costly->CheckInputs());
  if (inputs.empty()) return "";
  // The cache may be read-only.
  const Result<std::string> key = SealingKey(pipeline_.installation());
  return key.ok() ? Sha256::Of(*key + Sha256::Of(*key + inputs)) : "";
}

Result<bool> RunChecks::PassedLastTime(const std::string& role, const std::string& seal) {
  ARROW_ASSIGN_OR_RAISE(const auto text, state_.LoadValue(kPassedChecksKey));
  ARROW_ASSIGN_OR_RAISE(const Json passed,
                        ParseVersioned(text.value_or(""), kPassedChecksVersion, kPassedChecksKey));
  // The first is this one.
  ARROW_ASSIGN_OR_RAISE(const std::vector<RunRecord> runs, state_.Runs(2));
  if (runs.size() < 2 || runs[1].status != "succeeded" || Member(passed, "run") != runs[1].id ||
      StringMember(passed, role) != seal) {
    return false;
  }
  const Json& checked_at = Member(passed, "checked_at");
  const int64_t now = UnixMilliseconds();
  if (!checked_at.is_number_integer() || checked_at > now ||
      checked_at < now - kCheckLifetime.count()) {
    return false;
  }
  checked_at_ = checked_at;
  return true;
}

void RunChecks::Remember() {
  Json seals = Json::object();
  for (const End& end : ends_) {
    // Made anew, since the connector may have rotated a token meanwhile.
    const std::string seal = Seal(*end.connector).ValueOr("");
    if (!seal.empty()) seals[end.role] = seal;
  }
  if (seals.empty()) return;
  Json passed = {{"version", kPassedChecksVersion}, {"run", run_}, {"checked_at", checked_at_}};
  passed.update(seals);
  const Status saved = state_.SaveValue(kPassedChecksKey, Dump(passed));
  if (!saved.ok()) pipeline_.log().Write(LogLevel::kDetail, saved.message());
}

Status RunChecks::CatchUp() const {
  for (const End& end : ends_) {
    // Without retries, which the run has had.
    if (end.skipped) ARROW_RETURN_NOT_OK(At(end.connector->Check(), end.role));
  }
  return Status::OK();
}

}  // namespace headrace::app
