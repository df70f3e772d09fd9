"""An Airbyte source with eight streams, each page of which takes as long as a slow API's.

Usage: slow_source.py VERB --config FILE ... The settings are `sync_mode` and `pages`.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

STREAMS = [f"events{n}" for n in range(8)]
ROWS_PER_PAGE = 500
SECONDS_PER_PAGE = 0.1
COLUMNS = {"id": {"type": "integer"}, "text": {"type": "string"}}


def line(kind: str, **members: object) -> str:
    return json.dumps({"type": kind, **members})


def read(name: str, first_page: int, pages: int) -> None:
    for page in range(first_page, pages):
        time.sleep(SECONDS_PER_PAGE)
        ids = range(page * ROWS_PER_PAGE, (page + 1) * ROWS_PER_PAGE)
        rows = ({"id": n, "text": f"{name} {n}"} for n in ids)
        print("\n".join(line("RECORD", record={"stream": name, "data": row}) for row in rows))
        state = {"stream_descriptor": {"name": name}, "stream_state": page + 1}
        print(line("STATE", state={"type": "STREAM", "stream": state}))


def main(verb: str, *flags: str) -> None:
    paths = zip(flags[::2], map(Path, flags[1::2]), strict=True)
    given: dict[str, Any] = {flag: json.loads(path.read_text()) for flag, path in paths}
    if verb == "spec":
        print(line("SPEC", spec={"connectionSpecification": {}}))
    elif verb == "check":
        print(line("CONNECTION_STATUS", connectionStatus={"status": "SUCCEEDED"}))
    elif verb == "discover":
        modes = [given["--config"]["sync_mode"]]
        described = {"json_schema": {"properties": COLUMNS}, "supported_sync_modes": modes}
        print(line("CATALOG", catalog={"streams": [{"name": n, **described} for n in STREAMS]}))
    else:
        states = [each["stream"] for each in given.get("--state", [])]
        done = {each["stream_descriptor"]["name"]: each["stream_state"] for each in states}
        for each in given["--catalog"]["streams"]:
            name = each["stream"]["name"]
            read(name, done.get(name, 0), given["--config"]["pages"])


if __name__ == "__main__":
    main(*sys.argv[1:])
