package main

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"headrace/sdk"
)

const sample = "sample_data.parquet"

var columns = arrow.NewSchema([]arrow.Field{
	{Name: "id", Type: arrow.PrimitiveTypes.Int64},
	{Name: "name", Type: arrow.BinaryTypes.String},
	{Name: "value", Type: arrow.PrimitiveTypes.Float64},
}, nil)

type MyConnector struct{}

func (s *MyConnector) Discover(attached []string, args map[string]string) ([]sdk.Location, error) {
	return []sdk.Location{{Location: sample, MustCopy: true, Format: "parquet", Version: "v1"}}, nil
}

func (s *MyConnector) Data(loc sdk.Location, args map[string]string) ([]arrow.Record, error) {
	count, err := strconv.ParseInt(cmp.Or(args["count"], "3"), 10, 64)
	if err != nil || loc.Location != sample {
		return nil, err
	}
	fmt.Println("Making", count, "rows")
	rows := array.NewRecordBuilder(memory.DefaultAllocator, columns)
	defer rows.Release()
	for id := int64(1); id <= count; id++ {
		rows.Field(0).(*array.Int64Builder).Append(id)
		rows.Field(1).(*array.StringBuilder).Append(fmt.Sprint("row ", id))
		rows.Field(2).(*array.Float64Builder).Append(float64(id) * 1.5)
	}
	return []arrow.Record{rows.NewRecordBatch()}, nil
}
