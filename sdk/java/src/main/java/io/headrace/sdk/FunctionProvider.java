package io.headrace.sdk;

import java.util.List;
import java.util.function.Supplier;
import org.apache.arrow.vector.FieldVector;

/** One or more functions. A vector that they return is closed once it is sent. */
public interface FunctionProvider {
  List<Function> functions();

  /** It has one of the last two. The types are such as "Int64" and "Utf8". */
  record Function(
      String name,
      List<String> inputTypes,
      String returnType,
      Scalar scalar,
      Supplier<Accumulator> aggregate) {

    public static Function scalar(String name, List<String> inputs, String result, Scalar body) {
      return new Function(name, inputs, result, body, null);
    }

    public static Function aggregate(
        String name, List<String> inputs, String result, Supplier<Accumulator> start) {
      return new Function(name, inputs, result, null, start);
    }
  }

  interface Scalar {
    /** Gives a value for each row. */
    FieldVector invoke(List<FieldVector> args) throws Exception;
  }

  /** The state of an aggregate for one group. */
  interface Accumulator {
    void accumulate(List<FieldVector> args) throws Exception;

    /** {@code other} is of this class. */
    void merge(Accumulator other) throws Exception;

    /** Gives one value. */
    FieldVector evaluate() throws Exception;
  }
}
