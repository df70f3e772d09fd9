// Package sdk is for writing connectors and SQL functions for Headrace and Bundlebase.
package sdk

import "github.com/apache/arrow-go/v18/arrow"

// Location is a piece of the data. It is fetched again when its Version changes.
type Location struct {
	Location string `json:"location"`
	MustCopy bool   `json:"must_copy"`
	Format   string `json:"format"`
	Version  string `json:"version"`
	NumRows  *int64 `json:"num_rows"`
}

// StableUrl is where a location's data is, if Data gives none.
type StableUrl struct {
	URL string `json:"url"`
}

// Connector is a source of data. args are its settings.
type Connector interface {
	// Discover lists all locations, also those that are attached already.
	Discover(attached []string, args map[string]string) ([]Location, error)
	// Data hands its records over: they are released once they are sent.
	Data(loc Location, args map[string]string) ([]arrow.RecordBatch, error)
}

// StableUrlProvider is what a Connector may be as well.
type StableUrlProvider interface {
	StableUrl(loc Location, args map[string]string) (*StableUrl, error)
}

// Function describes a scalar function or an aggregate: it has one of the two.
type Function struct {
	Name string
	// InputTypes and ReturnType are such as "Int64" and "Utf8".
	InputTypes []string
	ReturnType string
	// Scalar gives a value for each row.
	Scalar func(args []arrow.Array) (arrow.Array, error)
	// Aggregate starts a group.
	Aggregate func() Accumulator
}

// Accumulator is the state of an aggregate for one group.
type Accumulator interface {
	Accumulate(args []arrow.Array) error
	Merge(other Accumulator) error
	// Evaluate gives one value.
	Evaluate() (arrow.Array, error)
}

// FunctionProvider has one or more functions.
type FunctionProvider interface {
	Functions() []Function
}

// Server has a connector, functions, or both.
type Server struct {
	Connector Connector
	Functions FunctionProvider
}
