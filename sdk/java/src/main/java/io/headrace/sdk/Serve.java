package io.headrace.sdk;

import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.UncheckedIOException;
import java.util.List;
import org.apache.arrow.memory.BufferAllocator;
import org.apache.arrow.memory.RootAllocator;

/** Answers the host on standard input and output until it says to stop. */
public final class Serve {
  private static final BufferAllocator ALLOCATOR = new RootAllocator();

  private Serve() {}

  /** For the vectors that a connector or a function returns. */
  public static BufferAllocator allocator() {
    return ALLOCATOR;
  }

  public static void run(Connector source) {
    run(source, null, new String[0]);
  }

  public static void run(Connector source, InputStream in, OutputStream out) throws IOException {
    Session session = new Session(false);
    session.connector = source;
    new Pipe(session, in, out).run();
  }

  /** Either may be null. Whatever is printed meanwhile goes to standard error. */
  public static void run(Connector source, FunctionProvider functions, String[] args) {
    System.setOut(System.err);
    Session session = new Session(false);
    session.connector = source;
    session.provider = functions;
    try (var out = new FileOutputStream(FileDescriptor.out)) {
      if (functions != null && List.of(args).contains("--bundlebase-functions")) {
        out.write(Session.JSON.writeValueAsBytes(session.manifest()));
      } else {
        new Pipe(session, System.in, out).run();
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
