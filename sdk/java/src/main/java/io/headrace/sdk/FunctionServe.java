package io.headrace.sdk;

/** {@link Serve} for functions alone. */
public final class FunctionServe {
  private FunctionServe() {}

  public static void run(FunctionProvider provider, String[] args) {
    Serve.run(null, provider, args);
  }
}
