package main

import (
	"errors"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"headrace/sdk"
)

type MyFunctions struct{}

func (f *MyFunctions) Functions() []sdk.Function {
	return []sdk.Function{
		{Name: "double_value", InputTypes: []string{"Int64"}, ReturnType: "Int64", Scalar: doubleValue},
		{Name: "sum_values", InputTypes: []string{"Int64"}, ReturnType: "Int64",
			Aggregate: func() sdk.Accumulator { return &sum{} }},
	}
}

func add(a, b int64) (int64, error) {
	if (a+b > a) != (b > 0) {
		return 0, errors.New("overflow")
	}
	return a + b, nil
}

func doubleValue(args []arrow.Array) (arrow.Array, error) {
	values, out := args[0].(*array.Int64), array.NewInt64Builder(memory.DefaultAllocator)
	defer out.Release()
	for row := range values.Len() {
		if values.IsNull(row) {
			out.AppendNull()
			continue
		}
		doubled, err := add(values.Value(row), values.Value(row))
		if err != nil {
			return nil, err
		}
		out.Append(doubled)
	}
	return out.NewArray(), nil
}

type sum struct{ total int64 }

func (s *sum) Accumulate(args []arrow.Array) (err error) {
	values := args[0].(*array.Int64)
	for row := 0; row < values.Len() && err == nil; row++ {
		if values.IsValid(row) {
			s.total, err = add(s.total, values.Value(row))
		}
	}
	return err
}

func (s *sum) Merge(other sdk.Accumulator) (err error) {
	s.total, err = add(s.total, other.(*sum).total)
	return err
}

func (s *sum) Evaluate() (arrow.Array, error) {
	out := array.NewInt64Builder(memory.DefaultAllocator)
	defer out.Release()
	out.Append(s.total)
	return out.NewArray(), nil
}
