"""Runs as a process. In the host's own process, the classes are used directly."""

# {{connector}}
from connector import MyConnector

# {{end}}
# {{functions}}
from functions import MyFunctions

# {{end}}
from headrace_sdk import serve

if __name__ == "__main__":
    serve(
        # {{connector}}
        source=MyConnector(),
        # {{end}}
        # {{functions}}
        functions=MyFunctions(),
        # {{end}}
    )
