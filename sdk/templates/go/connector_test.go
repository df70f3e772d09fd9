package main

import (
	"testing"

	"headrace/sdk"
)

func TestCountSetsTheRows(t *testing.T) {
	records, err := (&MyConnector{}).Data(sdk.Location{Location: sample}, map[string]string{"count": "2"})
	if err != nil {
		t.Fatal(err)
	}
	if names := records[0].Column(1).String(); names != `["row 1" "row 2"]` {
		t.Fatalf("the names are %s", names)
	}
}
