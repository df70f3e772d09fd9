"""The `headrace` and `dataflow-connector-kafka` commands."""

import os
import sys

from headrace import _native
from headrace._host import Host


def _run(words: list[str]) -> int:
    # Standard output is for the result, whatever a connector in this process prints.
    sys.stdout = sys.stderr
    return _native.main([os.fsencode(word) for word in words], Host())


def main() -> int:
    return _run(sys.argv[1:])


def dataflow_kafka() -> int:
    return _run(["serve", "dataflow", "kafka", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
