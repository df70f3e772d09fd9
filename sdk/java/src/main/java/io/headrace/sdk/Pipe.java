package io.headrace.sdk;

import static io.headrace.sdk.Session.JSON;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.util.List;
import java.util.Map;
import org.apache.arrow.vector.VectorSchemaRoot;
import org.apache.arrow.vector.ipc.ArrowStreamReader;
import org.apache.arrow.vector.ipc.ArrowStreamWriter;

/** JSON-RPC with Arrow frames. */
final class Pipe {
  private final Session session;
  private final DataInputStream in;
  private final DataOutputStream out;

  Pipe(Session session, InputStream in, OutputStream out) {
    this.session = session;
    this.in = new DataInputStream(new BufferedInputStream(in));
    this.out = new DataOutputStream(new BufferedOutputStream(out));
  }

  void run() throws IOException {
    for (String line = readLine(); line != null; line = readLine()) {
      if (line.isBlank()) continue;
      JsonNode request = parse(line);
      String method = request.path("method").asText();
      answer(request.get("id"), method, request.path("params"));
      out.flush();
      if (method.equals("shutdown")) return;
    }
  }

  private String readLine() throws IOException {
    var line = new ByteArrayOutputStream();
    for (int next = in.read(); next != '\n'; next = in.read()) {
      if (next < 0 && line.size() == 0) return null;
      if (next < 0) break;
      line.write(next);
    }
    return line.toString("UTF-8");
  }

  private static JsonNode parse(String line) {
    try {
      return JSON.readTree(line);
    } catch (IOException error) {
      return JSON.missingNode();
    }
  }

  private void answer(JsonNode id, String method, JsonNode params) throws IOException {
    if (method.isEmpty()) {
      fail(null, -32700, "not a JSON-RPC request");
    } else if (!session.has(method)) {
      fail(id, -32601, "there is no method " + method);
    } else if (method.equals("invoke") || method.equals("accumulate")) {
      reply(id, "result", Session.OK);
      takeArguments(method, params);
    } else {
      perform(id, method, params);
    }
  }

  private void perform(JsonNode id, String method, JsonNode params) throws IOException {
    Session.Answer answer;
    byte[] frame;
    try {
      answer = session.call(method, params, List.of());
      frame = encode(answer.rows());
    } catch (Exception error) {
      error.printStackTrace();
      fail(id, -32000, Session.reason(error));
      return;
    }
    reply(id, "result", answer.result());
    if (method.equals("data") || method.equals("evaluate")) writeFrame(frame);
  }

  /** They follow the reply, so a failure can only be an empty frame. */
  private void takeArguments(String method, JsonNode params) throws IOException {
    out.flush();
    var input = new ByteArrayInputStream(in.readNBytes(in.readInt()));
    byte[] frame = {};
    try (var reader = new ArrowStreamReader(input, Serve.allocator())) {
      reader.loadNextBatch();
      var arguments = reader.getVectorSchemaRoot().getFieldVectors();
      frame = encode(session.call(method, params, arguments).rows());
    } catch (Exception error) {
      System.err.println(Session.reason(error));
    }
    if (method.equals("invoke")) writeFrame(frame);
  }

  private static byte[] encode(VectorSchemaRoot rows) throws IOException {
    var frame = new ByteArrayOutputStream();
    if (rows == null) return frame.toByteArray();
    try (rows;
        var writer = new ArrowStreamWriter(rows, null, frame)) {
      writer.writeBatch();
    }
    return frame.toByteArray();
  }

  private void reply(JsonNode id, String key, Object value) throws IOException {
    var reply = JSON.createObjectNode().put("jsonrpc", "2.0").putPOJO("id", id).putPOJO(key, value);
    out.write(JSON.writeValueAsBytes(reply));
    out.write('\n');
  }

  private void fail(JsonNode id, int code, String message) throws IOException {
    reply(id, "error", Map.of("code", code, "message", message));
  }

  private void writeFrame(byte[] frame) throws IOException {
    out.writeInt(frame.length);
    out.write(frame);
  }
}
