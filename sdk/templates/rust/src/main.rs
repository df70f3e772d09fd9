//! As a process.

fn main() {
    headrace_sdk::Server::default()
        // {{connector}}
        .connector(&my_project::connector::MyConnector)
        // {{end}}
        // {{functions}}
        .functions(&my_project::functions::MyFunctions)
        // {{end}}
        .serve();
}
