package io.headrace.sdk;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import io.headrace.sdk.FunctionProvider.Accumulator;
import io.headrace.sdk.FunctionProvider.Function;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.arrow.vector.FieldVector;
import org.apache.arrow.vector.VectorSchemaRoot;

/** Answers the protocol's methods, over a pipe and in a library alike. */
final class Session {
  static final ObjectMapper JSON = new ObjectMapper();
  static final Map<String, Boolean> OK = Map.of("ok", true);

  /** A method's result, and any rows that go with it. */
  record Answer(Object result, VectorSchemaRoot rows) {}

  Connector connector;
  FunctionProvider provider;
  private final boolean isNative;

  /** An accumulator, or its failure, which over a pipe only evaluate can report. */
  private final Map<String, Object> states = new HashMap<>();

  private long lastState;

  Session(boolean isNative) {
    this.isNative = isNative;
  }

  static String reason(Throwable error) {
    return error.getMessage() != null ? error.getMessage() : error.toString();
  }

  boolean has(String method) {
    return switch (method) {
      case "handshake", "ping", "shutdown" -> true;
      case "discover", "data", "stable_url" -> connector != null;
      case "manifest", "invoke", "create_state", "accumulate", "merge", "evaluate" ->
          provider != null;
      default -> false;
    };
  }

  Answer call(String method, JsonNode params, List<FieldVector> input) throws Exception {
    if (!has(method)) throw new IllegalStateException("there is no method " + method);
    return switch (method) {
      case "handshake" -> new Answer(Map.of("protocol_version", "1"), null);
      case "ping" -> new Answer("pong", null);
      case "discover" -> new Answer(discover(params), null);
      case "data" -> new Answer(OK, connector.data(location(params), args(params)));
      case "stable_url" -> new Answer(connector.stableUrl(location(params), args(params)), null);
      case "manifest" -> new Answer(manifest(), null);
      case "invoke" -> column(find(params).scalar().invoke(input));
      case "create_state" -> keep(find(params).aggregate().get());
      case "accumulate" -> accumulate(params.path("state_id").asText(), input);
      case "merge" -> merge(params);
      case "evaluate" -> column(take(params.path("state_id").asText()).evaluate());
      default -> new Answer(OK, null);
    };
  }

  private static Map<String, String> args(JsonNode params) {
    Map<String, String> args = new HashMap<>();
    for (var member : params.properties()) {
      if (member.getValue().isTextual()) args.put(member.getKey(), member.getValue().asText());
    }
    return args;
  }

  private static Location location(JsonNode params) {
    JsonNode given = params.required("location");
    return new Location(
        given.required("location").asText(),
        given.path("must_copy").asBoolean(true),
        given.path("format").asText("parquet"),
        given.path("version").asText(""));
  }

  private Object discover(JsonNode params) throws Exception {
    List<String> attached = new ArrayList<>();
    params.path("attached_locations").forEach(name -> attached.add(name.asText()));
    var locations = JSON.createArrayNode();
    for (Location each : connector.discover(attached, args(params))) {
      ObjectNode entry = locations.addObject().put("location", each.location());
      entry.put("must_copy", each.mustCopy()).put("format", each.format());
      entry.put("version", each.version()).putNull("num_rows");
    }
    return Map.of("locations", locations);
  }

  Object manifest() {
    var entries = JSON.createArrayNode();
    for (Function each : provider.functions()) {
      ObjectNode entry = entries.addObject().put("name", each.name());
      entry.putPOJO("input_types", each.inputTypes()).put("return_type", each.returnType());
      entry.put("kind", each.aggregate() != null ? "aggregate" : "scalar");
      if (isNative) entry.put("symbol", "headrace_function_" + (entries.size() - 1));
    }
    return Map.of("functions", entries);
  }

  private Function find(JsonNode params) {
    List<Function> all = provider.functions();
    if (params.has("function_index")) return all.get(params.get("function_index").asInt());
    String name = params.path("function").asText();
    return all.stream()
        .filter(each -> each.name().equals(name))
        .findFirst()
        .orElseThrow(() -> new IllegalArgumentException("there is no function " + name));
  }

  private Answer accumulate(String id, List<FieldVector> input) throws Exception {
    try {
      Accumulator state = take(id);
      state.accumulate(input);
      states.put(id, state);
      return new Answer(OK, null);
    } catch (Exception error) {
      states.put(id, error);
      throw error;
    }
  }

  private Answer merge(JsonNode params) throws Exception {
    Accumulator first = take(params.path("state_id1").asText());
    first.merge(take(params.path("state_id2").asText()));
    return keep(first);
  }

  private Answer keep(Accumulator state) {
    String id = Long.toString(++lastState);
    states.put(id, state);
    return new Answer(Map.of("state_id", id), null);
  }

  private Accumulator take(String id) throws Exception {
    Object state = states.remove(id);
    if (state instanceof Accumulator accumulator) return accumulator;
    throw state != null ? (Exception) state : new IllegalStateException("there is no state " + id);
  }

  private static Answer column(FieldVector values) {
    return new Answer(OK, VectorSchemaRoot.of(values));
  }
}
