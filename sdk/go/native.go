package sdk

// #include <stdint.h>
import "C"

import (
	"encoding/json"
	"errors"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/cdata"
)

// See native/dispatch.h.
//
//export headrace_dispatch
func headrace_dispatch(method, some, more *C.char, input, schema, output unsafe.Pointer, reply **C.char) C.int32_t {
	result, err := dispatch(C.GoString(method), C.GoString(some), C.GoString(more), input, schema, output)
	if err != nil {
		*reply = C.CString(err.Error())
		return -1
	}
	*reply = C.CString(string(result))
	return 0
}

func dispatch(method, some, more string, input, schema, output unsafe.Pointer) ([]byte, error) {
	exported.Lock()
	defer exported.Unlock()
	given := params{}
	err := errors.Join(json.Unmarshal([]byte(some), &given), json.Unmarshal([]byte(more), &given))
	var arguments arrow.RecordBatch
	if err == nil && input != nil {
		arguments, err = cdata.ImportCRecordBatch((*cdata.CArrowArray)(input), (*cdata.CArrowSchema)(schema))
	}
	if err != nil {
		return nil, err
	}
	if arguments != nil {
		defer arguments.Release()
	}
	got, err := exported.call(method, given, arguments)
	defer got.release()
	if err != nil {
		return nil, err
	}
	if len(got.records) > 0 {
		rows, err := array.NewRecordReader(got.records[0].Schema(), got.records)
		if err != nil {
			return nil, err
		}
		defer rows.Release()
		cdata.ExportRecordReader(rows, (*cdata.CArrowArrayStream)(output))
	}
	return json.Marshal(got.result)
}
