"""What the scripted connectors can do: print a message, or {"do": ACTION, ...}.

The tests start these thousands of times, so they do without pathlib and import the rest late.
"""

import json
import os
import sys
import time


def read(path):
    with open(path) as file:
        return file.read()


def save(path, text, mode="w"):
    with open(path, mode) as file:
        file.write(text)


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
        case "sleep":
            time.sleep(step["seconds"])
        case "await":
            while not all(map(os.path.exists, step["paths"])):
                time.sleep(0.01)
        case "exit":
            os._exit(step["code"])
        case "crash":
            import signal

            os.kill(os.getpid(), signal.SIGKILL)
        case "hang":
            import signal

            signal.signal(signal.SIGTERM, signal.SIG_IGN if step["stubborn"] else signal.SIG_DFL)
            save(step["marker"], str(os.getpid()))
            time.sleep(600)
        case "daemon":
            import subprocess

            daemon = subprocess.Popen(["sleep", "600"], start_new_session=True)
            save(step["marker"], str(daemon.pid))
        case "hog":
            hoard = b"x" * step["bytes"]
            time.sleep(600 + len(hoard) % 2)
        case "rewrite":
            path = sys.argv[sys.argv.index("--config") + 1]
            save(path, json.dumps(json.loads(read(path)) | step["config"]))


def play(script_path, verb, files):
    """Logs the call beside the script, and performs the verb's next turn. The last turn repeats."""
    script = json.loads(read(script_path))
    log = os.path.splitext(script_path)[0] + ".calls"
    calls = [json.loads(line) for line in read(log).splitlines()] if os.path.exists(log) else []
    turn = sum(call["verb"] == verb for call in calls)
    call = {name: read(path) for name, path in files.items()}
    call["modes"] = [os.stat(path).st_mode & 0o777 for path in files.values()]
    save(log, json.dumps({"verb": verb, "argv": sys.argv, **call}) + "\n", "a")
    for step in script[verb][min(turn, len(script[verb]) - 1)]:
        perform(step)
