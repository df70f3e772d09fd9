package com.my_project;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.headrace.sdk.Connector;
import io.headrace.sdk.Location;
import io.headrace.sdk.Serve;
import java.util.List;
import java.util.Map;
import org.apache.arrow.vector.BigIntVector;
import org.apache.arrow.vector.Float8Vector;
import org.apache.arrow.vector.VarCharVector;
import org.apache.arrow.vector.VectorSchemaRoot;

public class MyConnector implements Connector {
  static final String SAMPLE = "sample_data.parquet";

  @Override
  public List<Location> discover(List<String> attached, Map<String, String> args) {
    return List.of(new Location(SAMPLE, true, "parquet", "v1"));
  }

  @Override
  public VectorSchemaRoot data(Location loc, Map<String, String> args) {
    if (!loc.location().equals(SAMPLE)) return null;
    int count = Integer.parseInt(args.getOrDefault("count", "3"));
    System.out.println("Making " + count + " rows");
    var ids = new BigIntVector("id", Serve.allocator());
    var names = new VarCharVector("name", Serve.allocator());
    var values = new Float8Vector("value", Serve.allocator());
    for (int id = 1; id <= count; id++) {
      ids.setSafe(id - 1, id);
      names.setSafe(id - 1, ("row " + id).getBytes(UTF_8));
      values.setSafe(id - 1, id * 1.5);
    }
    VectorSchemaRoot rows = VectorSchemaRoot.of(ids, names, values);
    rows.setRowCount(count);
    return rows;
  }
}
