package io.headrace.sdk;

/** A piece of the data. It is fetched again when its version changes. */
public record Location(String location, boolean mustCopy, String format, String version) {
  public Location(String location) {
    this(location, true, "parquet", "");
  }
}
