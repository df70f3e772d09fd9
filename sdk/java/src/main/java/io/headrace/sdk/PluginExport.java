package io.headrace.sdk;

import static io.headrace.sdk.Session.JSON;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.File;
import java.io.IOException;
import java.util.jar.JarFile;
import org.apache.arrow.c.ArrowArray;
import org.apache.arrow.c.ArrowArrayStream;
import org.apache.arrow.c.ArrowSchema;
import org.apache.arrow.c.Data;
import org.apache.arrow.vector.VectorSchemaRoot;
import org.apache.arrow.vector.VectorUnloader;
import org.apache.arrow.vector.ipc.ArrowReader;
import org.apache.arrow.vector.ipc.message.ArrowRecordBatch;
import org.apache.arrow.vector.types.pojo.Schema;

/** What a shared library serves. Call {@code register} in a static block of the main class. */
public final class PluginExport {
  private static final Session SESSION = new Session(true);
  private static boolean started;

  private PluginExport() {}

  public static void register(Connector source) {
    SESSION.connector = source;
  }

  public static void registerFunctions(FunctionProvider provider) {
    SESSION.provider = provider;
  }

  /** See native/dispatch.h. The answer starts with '+' for a result, and '-' for a reason. */
  private static synchronized byte[] dispatch(
      byte[] method, byte[] some, byte[] more, long input, long schema, long output) {
    try {
      start();
      ObjectNode params = (ObjectNode) JSON.readTree(some);
      params.setAll((ObjectNode) JSON.readTree(more));
      try (VectorSchemaRoot arguments = input == 0 ? null : importBatch(input, schema)) {
        var vectors = arguments == null ? null : arguments.getFieldVectors();
        Session.Answer answer = SESSION.call(new String(method, UTF_8), params, vectors);
        if (answer.rows() != null) export(answer.rows(), output);
        return ("+" + JSON.writeValueAsString(answer.result())).getBytes(UTF_8);
      }
    } catch (Exception error) {
      return ("-" + Session.reason(error)).getBytes(UTF_8);
    }
  }

  private static void start() throws Exception {
    ClassLoader loader = PluginExport.class.getClassLoader();
    Thread.currentThread().setContextClassLoader(loader);
    if (started) return;
    System.setOut(System.err);
    var library = PluginExport.class.getProtectionDomain().getCodeSource().getLocation();
    try (var jar = new JarFile(new File(library.toURI()))) {
      Class.forName(jar.getManifest().getMainAttributes().getValue("Main-Class"), true, loader);
    }
    started = true;
  }

  private static VectorSchemaRoot importBatch(long array, long schema) {
    return Data.importVectorSchemaRoot(
        Serve.allocator(), ArrowArray.wrap(array), ArrowSchema.wrap(schema), null);
  }

  /** The buffers stay where they are. */
  private static void export(VectorSchemaRoot rows, long output) {
    var vectors = rows.getFieldVectors();
    var allocator = vectors.isEmpty() ? Serve.allocator() : vectors.get(0).getAllocator();
    ArrowRecordBatch batch = new VectorUnloader(rows).getRecordBatch();
    Schema schema = rows.getSchema();
    rows.close();
    ArrowReader reader =
        new ArrowReader(allocator) {
          private boolean sent;

          @Override
          public boolean loadNextBatch() throws IOException {
            prepareLoadNextBatch();
            if (sent) return false;
            loadRecordBatch(batch);
            return sent = true;
          }

          @Override
          public long bytesRead() {
            return 0;
          }

          @Override
          protected void closeReadSource() {
            batch.close();
          }

          @Override
          protected Schema readSchema() {
            return schema;
          }
        };
    Data.exportArrayStream(allocator, reader, ArrowArrayStream.wrap(output));
  }
}
