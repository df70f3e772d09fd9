package com.my_project;

import static org.junit.jupiter.api.Assertions.assertEquals;

import io.headrace.sdk.Location;
import java.util.Map;
import org.junit.jupiter.api.Test;

class MyConnectorTest {
  @Test
  void countSetsTheRows() {
    try (var rows = new MyConnector().data(new Location(MyConnector.SAMPLE), Map.of("count", "2"))) {
      assertEquals("[row 1, row 2]", rows.getVector("name").toString());
    }
  }
}
