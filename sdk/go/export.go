package sdk

import "sync"

var exported = struct {
	sync.Mutex
	session
}{session: session{native: true, states: map[string]any{}}}

// ExportConnector makes a build with -buildmode=c-shared an ffi connector. Call it from init.
func ExportConnector(source Connector) { exported.Connector = source }

// ExportFunctions does the same for functions.
func ExportFunctions(provider FunctionProvider) { exported.Functions = provider }
