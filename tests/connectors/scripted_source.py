"""An Airbyte source that plays a script, for the faults that real connectors do not have on demand.

Usage: scripted_source.py SCRIPT.json VERB [--config FILE] ...

The script maps each verb to a list of turns, one for each call; the last turn repeats. A turn is a
list of steps: a message to print, or {"do": ACTION, ...}. Every call is logged beside the script.
"""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path


def write(data):
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def perform(step):
    match step.get("do"):
        case None:
            write(json.dumps(step, separators=(",", ":")).encode() + b"\n")
        case "raw":
            write(step["text"].encode("utf-8", "surrogateescape") * step["times"])
        case "stderr":
            print(step["text"], file=sys.stderr, flush=True)
        case "exit":
            os._exit(step["code"])
        case "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        case "hang":
            signal.signal(signal.SIGTERM, signal.SIG_IGN if step["stubborn"] else signal.SIG_DFL)
            Path(step["marker"]).write_text(str(os.getpid()))
            time.sleep(600)
        case "daemon":
            daemon = subprocess.Popen(["sleep", "600"], start_new_session=True)
            Path(step["marker"]).write_text(str(daemon.pid))
        case "hog":
            hoard = b"x" * step["bytes"]
            time.sleep(600 + len(hoard) % 2)


def main():
    script_path, verb, *flags = sys.argv[1:]
    script = json.loads(Path(script_path).read_text())
    files = {flag[2:]: Path(path) for flag, path in zip(flags[::2], flags[1::2], strict=True)}
    log = Path(script_path).with_suffix(".calls")
    calls = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    turn = sum(call["verb"] == verb for call in calls)
    call = {name: path.read_text() for name, path in files.items()}
    call["modes"] = [path.stat().st_mode & 0o777 for path in files.values()]
    with log.open("a") as out:
        print(json.dumps({"verb": verb, "argv": sys.argv, **call}), file=out)
    for step in script[verb][min(turn, len(script[verb]) - 1)]:
        perform(step)


main()
