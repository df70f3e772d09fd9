"""The `headrace` command."""

import os
import sys
from importlib.machinery import PathFinder

from headrace import _native


def main() -> int:
    # The engine loads DuckDB's C API from this module's file; Python never imports it.
    duckdb = PathFinder.find_spec("_duckdb")
    library = duckdb.origin if duckdb and duckdb.origin else ""
    arguments = [os.fsencode(argument) for argument in sys.argv[1:]]
    return _native.main(arguments, os.fsencode(library), os.fsencode(sys.executable))


if __name__ == "__main__":
    sys.exit(main())
