"""An Airbyte source and a Singer tap that reads only its selected streams, from their bookmarks.

Usage: streams_source.py FOLDER ARGUMENTS...

FOLDER/world.json has `streams` by name. Each has the ids up to `last`, and may be `incremental`, a
`table`, or the child of a `parent`. `before` maps an id to steps as in steps.py, of which those in
`once` are taken only by the first read that gets there. A stream leaves FOLDER/NAME.began,
and each read is logged in FOLDER/reads.
"""

import json
import os
import sys
from itertools import pairwise
from pathlib import Path

from steps import perform, read, save

folder, *words = sys.argv[1:]
world = json.loads(read(f"{folder}/world.json"))
streams = world["streams"]
given = {flag[2:]: json.loads(read(path)) for flag, path in pairwise(words) if path[0] == "/"}
SCHEMA = {"type": "object", "properties": {"id": {"type": "integer"}, "of": {"type": "string"}}}


def rows(name, bookmarks):
    """A checkpoint is due after every second one, and after the last."""
    stream = streams[name]
    save(f"{folder}/{name}.began", "")
    for n in range(bookmarks.get(name, 0) + 1, stream["last"] + 1):
        steps = stream.get("before", {}).get(str(n), [])
        if str(n) in stream.get("once", {}) and not Path(folder, f"{name}.{n}").exists():
            save(f"{folder}/{name}.{n}", "")
            steps = stream["once"][str(n)]
        for step in steps:
            perform(step)
        due = stream.get("incremental") and (n % 2 == 0 or n == stream["last"])
        if due:
            bookmarks[name] = n
        yield {"id": n, "of": name}, due


def begin(selected):
    (running := Path(folder, f"running-{os.getpid()}")).touch()
    at_once = len(list(Path(folder).glob("running-*")))
    call = {"streams": selected, "state": given.get("state"), "config": given["config"]}
    save(f"{folder}/reads", json.dumps(call | {"at_once": at_once}) + "\n", "a")
    return running


def airbyte_state(name, bookmarks):
    each = [{"stream_descriptor": {"name": n}, "stream_state": at} for n, at in bookmarks.items()]
    if world.get("state") == "global":
        shared = {"shared_state": sum(bookmarks.values()), "stream_states": each}
        return {"type": "GLOBAL", "global": shared}
    if world.get("state") == "legacy":
        return {"type": "LEGACY", "data": bookmarks}
    return {"type": "STREAM", "stream": each[list(bookmarks).index(name)]}


def airbyte_read():
    bookmarks = state = given.get("state", [])
    if isinstance(state, list):
        each = [
            s for m in state for s in m.get("global", {}).get("stream_states", [m.get("stream")])
        ]
        bookmarks = {s["stream_descriptor"]["name"]: s["stream_state"] for s in each}
    selected = [each["stream"]["name"] for each in given["catalog"]["streams"]]
    running = begin(selected)
    for name in selected:
        for row, due in rows(name, bookmarks):
            perform({"type": "RECORD", "record": {"stream": name, "data": row}})
            # A source with one state sends it even if it has nothing to put in it.
            if due or ("state" in world and not streams[name].get("incremental")):
                perform({"type": "STATE", "state": airbyte_state(name, bookmarks)})
    running.unlink()


def singer_read():
    bookmarks = given.get("state", {}).get("bookmarks", {})
    selected = [s["stream"] for s in given["catalog"]["streams"] if s["schema"]["selected"]]
    running = begin(selected)
    for name in selected:
        perform({"type": "SCHEMA", "stream": name, "schema": SCHEMA})
        if streams[name].get("parent", name) not in selected:
            continue
        for row, due in rows(name, bookmarks):
            perform({"type": "RECORD", "stream": name, "record": row})
            if due:
                perform({"type": "STATE", "value": {"bookmarks": bookmarks}})
    perform({"type": "STATE", "value": {"bookmarks": bookmarks}})
    running.unlink()


def airbyte_stream(name, stream):
    modes = ["incremental" if stream.get("incremental") else "full_refresh"]
    return {"name": name, "json_schema": SCHEMA, "supported_sync_modes": modes}


def singer_stream(name, stream):
    about = {"forced-replication-method": "INCREMENTAL"} if stream.get("incremental") else {}
    about |= {"is-view": False} if stream.get("table") else {}
    metadata = [{"breadcrumb": [], "metadata": about}]
    return {"tap_stream_id": name, "stream": name, "schema": SCHEMA, "metadata": metadata}


if words[0] == "spec":
    perform({"type": "SPEC", "spec": {"connectionSpecification": {}}})
elif words[0] == "check":
    perform({"type": "CONNECTION_STATUS", "connectionStatus": {"status": "SUCCEEDED"}})
elif words[0] == "discover":
    catalog = {"streams": [airbyte_stream(*each) for each in streams.items()]}
    perform({"type": "CATALOG", "catalog": catalog})
elif words[0] == "read":
    airbyte_read()
elif "--help" in words:
    print("usage: tap --config FILE --state FILE --catalog FILE --discover")
elif "--discover" in words:
    perform({"streams": [singer_stream(*each) for each in streams.items()]})
else:
    singer_read()
