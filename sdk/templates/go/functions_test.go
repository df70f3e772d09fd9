package main

import (
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

func TestNullStaysNull(t *testing.T) {
	values := array.NewInt64Builder(memory.DefaultAllocator)
	values.AppendValues([]int64{4, 0}, []bool{true, false})
	doubled, err := doubleValue([]arrow.Array{values.NewArray()})
	if err != nil || doubled.String() != "[8 (null)]" {
		t.Fatal(doubled, err)
	}
}
