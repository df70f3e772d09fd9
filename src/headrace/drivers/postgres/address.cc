#include "headrace/drivers/postgres/address.h"

#include <memory>

#include <libpq-fe.h>

#include "headrace/core/installation.h"
#include "headrace/core/text.h"

namespace headrace::postgres {

Result<Address> Address::Parse(const std::string& text, Log& log) {
  const std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)> options(
      PQconninfoParse(text.c_str(), nullptr), &PQconninfoFree);
  // libpq's own message would quote the text, password and all.
  const Status malformed = ConfigError(
      "the connection is neither postgresql://USER:PASSWORD@HOST:PORT/DATABASE nor libpq's "
      "key=value form. In a URL, write characters such as @ / % in a password as %40 %2F %25.");
  if (!options) return malformed;
  Address address;
  for (const PQconninfoOption* option = options.get(); option->keyword != nullptr; ++option) {
    if (option->val == nullptr) continue;
    address.keywords_[option->keyword] = option->val;
    if (*option->dispchar == '*') log.AddSecret(option->val);
  }
  // An unescaped @ or / leaves part of the password in one of these, where errors would show it.
  for (const char* keyword : {"host", "port", "dbname"}) {
    const auto found = address.keywords_.find(keyword);
    if (found != address.keywords_.end() && text.starts_with("postgres") &&
        found->second.find('@', 1) != std::string::npos && text.find("%40") == std::string::npos) {
      return malformed;
    }
  }
  return address;
}

Result<Address> Address::FromSettings(const Json& config, Log& log) {
  ARROW_ASSIGN_OR_RAISE(Address address, At(Parse(StringMember(config, "url"), log), "'url'"));
  for (const std::string key : {"host", "port", "user", "password", "database"}) {
    const Json& value = Member(config, key);
    if (value.is_null()) continue;
    address.keywords_[key == "database" ? "dbname" : key] = StringMember(config, key, Dump(value));
  }
  return address;
}

Json Address::SettingsSchema(std::string_view own_properties) {
  Json properties = Json::parse(R"({
    "url": {"type": "string", "description": "A postgresql:// URL or libpq's key=value string."},
    "host": {"type": "string", "description": "These five override the url's."},
    "port": {"type": "integer"},
    "user": {"type": "string"},
    "password": {"type": "string", "writeOnly": true},
    "database": {"type": "string"}
  })");
  properties.update(Json::parse(own_properties));
  return {{"type", "object"}, {"additionalProperties", false}, {"properties", properties}};
}

std::string Address::Describe() const {
  const auto value = [this](const char* keyword, const char* variable,
                            const std::string& fallback) {
    const auto found = keywords_.find(keyword);
    return found != keywords_.end() ? found->second : EnvironmentVariable(variable, fallback);
  };
  const std::string service = value("service", "PGSERVICE", "");
  return Concat("postgresql://", value("host", "PGHOST", value("hostaddr", "PGHOSTADDR", "")), ":",
                value("port", "PGPORT", "5432"), "/",
                value("dbname", "PGDATABASE", value("user", "PGUSER", "")),
                service.empty() ? "" : "?service=" + service);
}

}  // namespace headrace::postgres
