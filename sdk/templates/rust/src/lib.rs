//! As a library.

// {{connector}}
pub mod connector;
headrace_sdk::export_source!(connector::MyConnector);
// {{end}}
// {{functions}}
pub mod functions;
headrace_sdk::export_functions!(functions::MyFunctions, "double_value", "sum_values");
// {{end}}
