package com.my_project;

import static org.junit.jupiter.api.Assertions.assertEquals;

import io.headrace.sdk.Serve;
import java.util.List;
import org.apache.arrow.vector.BigIntVector;
import org.junit.jupiter.api.Test;

class MyFunctionsTest {
  @Test
  void nullStaysNull() {
    try (var values = new BigIntVector("values", Serve.allocator())) {
      values.setSafe(0, 4);
      values.setValueCount(2);
      assertEquals("[8, null]", MyFunctions.doubleValue(List.of(values)).toString());
    }
  }
}
