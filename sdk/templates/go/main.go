package main

import "headrace/sdk"

// As a library.
func init() {
	// {{connector}}
	sdk.ExportConnector(&MyConnector{})
	// {{end}}
	// {{functions}}
	sdk.ExportFunctions(&MyFunctions{})
	// {{end}}
}

// As a process.
func main() {
	sdk.Server{
		// {{connector}}
		Connector: &MyConnector{},
		// {{end}}
		// {{functions}}
		Functions: &MyFunctions{},
		// {{end}}
	}.Serve()
}
