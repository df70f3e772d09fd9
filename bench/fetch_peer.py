"""Usage: fetch_peer.py make|update COUNT FOLDER. Prints its time. `serve`: a connector."""

import json
import shlex
import sys
import time
from pathlib import Path

import headrace.bundle.sync as bb
import pyarrow as pa

ALLOW = {"system": {"allow_external_code": "true"}}


def serve(count: int, folder: str) -> None:
    """Counts its data calls in FOLDER/calls."""
    locations = [{"location": f"part-{n}", "version": "v1"} for n in range(count)]
    with Path(folder, "calls").open("w") as calls:
        for request in map(json.loads, sys.stdin):
            result = {"locations": locations} if request["method"] == "discover" else {"ok": True}
            reply = json.dumps({"id": request["id"], "result": result}).encode() + b"\n"
            if request["method"] == "data":
                name = request["params"]["location"]["location"]
                print(name, file=calls)
                batch, stream = pa.record_batch({"name": [name]}), pa.BufferOutputStream()
                with pa.ipc.new_stream(stream, batch.schema) as writer:
                    writer.write_batch(batch)
                frame = stream.getvalue().to_pybytes()
                reply += len(frame).to_bytes(4) + frame
            sys.stdout.buffer.write(reply)
            sys.stdout.buffer.flush()
    sys.exit()


def make(count: int, folder: str) -> None:
    command = shlex.join([sys.executable, __file__, "serve", str(count), folder])
    bundle = bb.create(folder, ALLOW).import_connector("bench.parts", f"ipc::{command}")
    names = bundle.create_source("bench.parts").commit().to_dict()["name"]
    if names != [f"part-{n}" for n in range(count)]:
        sys.exit("the bundle has other rows than its connector")


def update(count: int, folder: str) -> None:
    (result,) = bb.open(folder, ALLOW).extend().fetch("base", "update")
    if Path(folder, "calls").read_text() or not result.is_empty() or result.rows_after != count:
        sys.exit("an unchanged location was fetched")


if __name__ == "__main__":
    start = time.perf_counter()
    {"serve": serve, "make": make, "update": update}[sys.argv[1]](int(sys.argv[2]), sys.argv[3])
    print(time.perf_counter() - start)
