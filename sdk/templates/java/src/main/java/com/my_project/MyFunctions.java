package com.my_project;

import io.headrace.sdk.FunctionProvider;
import io.headrace.sdk.Serve;
import java.util.List;
import org.apache.arrow.vector.BigIntVector;
import org.apache.arrow.vector.FieldVector;

public class MyFunctions implements FunctionProvider {
  @Override
  public List<Function> functions() {
    return List.of(
        Function.scalar("double_value", List.of("Int64"), "Int64", MyFunctions::doubleValue),
        Function.aggregate("sum_values", List.of("Int64"), "Int64", Sum::new));
  }

  static FieldVector doubleValue(List<FieldVector> args) {
    var values = (BigIntVector) args.get(0);
    var doubled = new BigIntVector("result", Serve.allocator());
    for (int row = 0; row < values.getValueCount(); row++) {
      if (!values.isNull(row)) doubled.setSafe(row, Math.multiplyExact(values.get(row), 2));
    }
    doubled.setValueCount(values.getValueCount());
    return doubled;
  }

  static class Sum implements Accumulator {
    private long total;

    @Override
    public void accumulate(List<FieldVector> args) {
      var values = (BigIntVector) args.get(0);
      for (int row = 0; row < values.getValueCount(); row++) {
        if (!values.isNull(row)) total = Math.addExact(total, values.get(row));
      }
    }

    @Override
    public void merge(Accumulator other) {
      total = Math.addExact(total, ((Sum) other).total);
    }

    @Override
    public FieldVector evaluate() {
      var result = new BigIntVector("result", Serve.allocator());
      result.setSafe(0, total);
      result.setValueCount(1);
      return result;
    }
  }
}
