package sdk

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
)

var (
	errNoMethod = errors.New("there is no such method")
	ok          = map[string]bool{"ok": true}
)

type params map[string]json.RawMessage

// text is empty for a member that is absent or no string.
func (p params) text(key string) (value string) {
	_ = json.Unmarshal(p[key], &value)
	return value
}

// args has all members but one.
func (p params) args(but string) map[string]string {
	args := map[string]string{}
	for key := range p {
		if key != but {
			args[key] = p.text(key)
		}
	}
	return args
}

// answer is a method's result, and any rows that go with it.
type answer struct {
	result  any
	records []arrow.RecordBatch
}

func (a answer) release() {
	for _, record := range a.records {
		record.Release()
	}
}

// session answers the protocol's methods, over a pipe and in a library alike.
type session struct {
	Server
	native bool
	// An Accumulator, or the error that ended it.
	states    map[string]any
	lastState int
}

func (s *session) call(method string, p params, input arrow.RecordBatch) (_ answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	switch method {
	case "handshake":
		return answer{result: map[string]string{"protocol_version": "1"}}, nil
	case "ping":
		return answer{result: "pong"}, nil
	case "shutdown":
		return answer{result: ok}, nil
	case "discover", "data", "stable_url":
		if s.Connector != nil {
			return s.callConnector(method, p)
		}
	case "manifest", "invoke", "create_state", "accumulate", "merge", "evaluate":
		if s.Functions != nil {
			return s.callFunction(method, p, input)
		}
	}
	return answer{}, errNoMethod
}

func (s *session) callConnector(method string, p params) (answer, error) {
	if method == "discover" {
		var attached []string
		_ = json.Unmarshal(p["attached_locations"], &attached)
		found, err := s.Connector.Discover(attached, p.args("attached_locations"))
		return answer{result: map[string]any{"locations": append([]Location{}, found...)}}, err
	}
	location := Location{MustCopy: true, Format: "parquet"}
	if err := json.Unmarshal(p["location"], &location); err != nil {
		return answer{}, fmt.Errorf("location: %w", err)
	}
	if method == "data" {
		records, err := s.Connector.Data(location, p.args("location"))
		return answer{ok, records}, err
	}
	if provider, has := s.Connector.(StableUrlProvider); has {
		url, err := provider.StableUrl(location, p.args("location"))
		return answer{result: url}, err
	}
	return answer{}, nil
}

func (s *session) manifest() any {
	entries := []map[string]any{}
	for index, f := range s.Functions.Functions() {
		entry := map[string]any{"name": f.Name, "input_types": f.InputTypes, "return_type": f.ReturnType, "kind": "scalar"}
		if f.Aggregate != nil {
			entry["kind"] = "aggregate"
		}
		if s.native {
			entry["symbol"] = fmt.Sprint("headrace_function_", index)
		}
		entries = append(entries, entry)
	}
	return map[string]any{"functions": entries}
}

func (s *session) find(p params) (Function, error) {
	all := s.Functions.Functions()
	index := slices.IndexFunc(all, func(f Function) bool { return f.Name == p.text("function") })
	_ = json.Unmarshal(p["function_index"], &index)
	if index < 0 || index >= len(all) {
		return Function{}, fmt.Errorf("there is no function %q", p.text("function"))
	}
	return all[index], nil
}

func (s *session) callFunction(method string, p params, input arrow.RecordBatch) (answer, error) {
	if method == "manifest" {
		return answer{result: s.manifest()}, nil
	}
	function, err := s.find(p)
	if err != nil {
		return answer{}, err
	}
	switch method {
	case "invoke":
		return column(function.Scalar(input.Columns()))
	case "create_state":
		return s.keep(function.Aggregate()), nil
	case "merge":
		first, err1 := s.take(p.text("state_id1"))
		second, err2 := s.take(p.text("state_id2"))
		if err := errors.Join(err1, err2); err != nil {
			return answer{}, err
		}
		return s.keep(first), first.Merge(second)
	}
	state, err := s.take(p.text("state_id"))
	if method == "evaluate" {
		if err != nil {
			return answer{}, err
		}
		return column(state.Evaluate())
	}
	if err == nil {
		err = state.Accumulate(input.Columns())
	}
	// Over a pipe, only evaluate can report it.
	s.states[p.text("state_id")] = state
	if err != nil {
		s.states[p.text("state_id")] = err
	}
	return answer{result: ok}, err
}

func (s *session) keep(state Accumulator) answer {
	s.lastState++
	id := strconv.Itoa(s.lastState)
	s.states[id] = state
	return answer{result: map[string]string{"state_id": id}}
}

func (s *session) take(id string) (Accumulator, error) {
	defer delete(s.states, id)
	switch state := s.states[id].(type) {
	case Accumulator:
		return state, nil
	case error:
		return nil, state
	}
	return nil, fmt.Errorf("there is no state %q", id)
}

func column(values arrow.Array, err error) (answer, error) {
	if err != nil {
		return answer{}, err
	}
	defer values.Release()
	schema := arrow.NewSchema([]arrow.Field{{Name: "result", Type: values.DataType(), Nullable: true}}, nil)
	return answer{ok, []arrow.RecordBatch{array.NewRecordBatch(schema, []arrow.Array{values}, int64(values.Len()))}}, nil
}
