#include "session.h"

#include <algorithm>

#include <arrow/array.h>
#include <arrow/record_batch.h>

namespace headrace::sdk {
namespace {

using arrow::Result;
using arrow::Status;

const Json kOk = {{"ok", true}};

bool IsOneOf(const std::string& method, std::initializer_list<const char*> methods) {
  return std::ranges::count(methods, method) > 0;
}

template <typename Work>
auto Guarded(const Work& work) -> decltype(work()) {
  try {
    return work();
  } catch (const std::exception& error) {
    return Status::UnknownError(error.what());
  }
}

Result<Session::Answer> Column(const Values& values) {
  ARROW_ASSIGN_OR_RAISE(const auto column, values);
  const auto schema = arrow::schema({arrow::field("result", column->type())});
  return Session::Answer{kOk, {arrow::RecordBatch::Make(schema, column->length(), {column})}};
}

}  // namespace

bool Session::Has(const std::string& method) const {
  if (IsOneOf(method, {"discover", "data", "stable_url"})) return server_.connector != nullptr;
  if (IsOneOf(method, {"manifest", "invoke", "create_state", "accumulate", "merge", "evaluate"}))
    return !server_.functions.empty();
  return IsOneOf(method, {"handshake", "ping", "shutdown"});
}

Result<Session::Answer> Session::Call(const std::string& method, const Json& params,
                                      const arrow::ArrayVector& input) {
  if (!Has(method)) return Status::Invalid("there is no method ", method);
  if (method == "handshake") return Answer{{{"protocol_version", "1"}}};
  if (method == "ping") return Answer{"pong"};
  if (method == "shutdown") return Answer{kOk};
  if (method == "manifest") return Answer{Manifest()};
  return Guarded([&] {
    return IsOneOf(method, {"discover", "data", "stable_url"})
               ? CallConnector(method, params)
               : CallFunction(method, params, input);
  });
}

Result<Session::Answer> Session::CallConnector(const std::string& method,
                                               const Json& params) const {
  Args args;
  for (const auto& [key, value] : params.items()) {
    if (value.is_string()) args[key] = value;
  }
  if (method == "discover") {
    ARROW_ASSIGN_OR_RAISE(
        const auto found,
        server_.connector->Discover(params.value("attached_locations", std::vector<std::string>()),
                                    args));
    Json locations = Json::array();
    for (const Location& each : found) {
      locations.push_back({{"location", each.location},
                           {"must_copy", each.must_copy},
                           {"format", each.format},
                           {"version", each.version},
                           {"num_rows", each.num_rows ? Json(*each.num_rows) : Json()}});
    }
    return Answer{{{"locations", locations}}};
  }
  const Json& given = params.at("location");
  const Location location{given.at("location"), given.value("must_copy", true),
                          given.value("format", "parquet"), given.value("version", "")};
  if (method == "data") {
    ARROW_ASSIGN_OR_RAISE(auto batches, server_.connector->Data(location, args));
    return Answer{kOk, std::move(batches)};
  }
  ARROW_ASSIGN_OR_RAISE(const auto url, server_.connector->StableUrl(location, args));
  return Answer{url ? Json{{"url", *url}} : Json()};
}

Json Session::Manifest() const {
  Json entries = Json::array();
  for (const Function& each : server_.functions) {
    entries.push_back({{"name", each.name},
                       {"input_types", each.input_types},
                       {"return_type", each.return_type},
                       {"kind", each.aggregate ? "aggregate" : "scalar"}});
    if (native_)
      entries.back()["symbol"] = "headrace_function_" + std::to_string(entries.size() - 1);
  }
  return {{"functions", entries}};
}

Result<const Function*> Session::Find(const Json& params) const {
  if (params.contains("function_index")) return &server_.functions.at(params["function_index"]);
  const std::string name = params.value("function", "");
  const auto found = std::ranges::find(server_.functions, name, &Function::name);
  if (found == server_.functions.end()) return Status::Invalid("there is no function ", name);
  return &*found;
}

Result<Session::Answer> Session::CallFunction(const std::string& method, const Json& params,
                                              const arrow::ArrayVector& input) {
  ARROW_ASSIGN_OR_RAISE(const Function* function, Find(params));
  if (method == "invoke") return Column(function->scalar(input));
  if (method == "create_state") return Keep(function->aggregate());
  const std::string id = params.value(method == "merge" ? "state_id1" : "state_id", "");
  State state = Take(id);
  if (method == "accumulate") {
    const Status added =
        state.ok() ? Guarded([&] { return (*state)->Accumulate(input); }) : state.status();
    states_.insert_or_assign(id, added.ok() ? std::move(state) : State(added));
    return added.ok() ? Result<Answer>(Answer{kOk}) : added;
  }
  ARROW_RETURN_NOT_OK(state);
  if (method == "evaluate") return Column((*state)->Evaluate());
  ARROW_ASSIGN_OR_RAISE(const auto other, Take(params.value("state_id2", "")));
  ARROW_RETURN_NOT_OK((*state)->Merge(*other));
  return Keep(std::move(*state));
}

Session::Answer Session::Keep(std::unique_ptr<Accumulator> state) {
  const std::string id = std::to_string(++last_state_);
  states_.emplace(id, std::move(state));
  return {{{"state_id", id}}};
}

Session::State Session::Take(const std::string& id) {
  auto found = states_.extract(id);
  if (!found) return Status::Invalid("there is no state ", id);
  return std::move(found.mapped());
}

}  // namespace headrace::sdk
