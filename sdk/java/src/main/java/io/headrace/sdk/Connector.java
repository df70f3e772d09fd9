package io.headrace.sdk;

import java.util.List;
import java.util.Map;
import org.apache.arrow.vector.VectorSchemaRoot;

/** A source of data. {@code args} are its settings. */
public interface Connector {
  /** Lists all locations, also those that are attached already. */
  List<Location> discover(List<String> attached, Map<String, String> args) throws Exception;

  /** The rows are closed once they are sent. Null: they are at the stable URL. */
  VectorSchemaRoot data(Location location, Map<String, String> args) throws Exception;

  default StableUrl stableUrl(Location location, Map<String, String> args) throws Exception {
    return null;
  }
}
