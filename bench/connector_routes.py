"""Published connectors: installing one beside bare uv, and a later run beside one start of it."""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from checking import Expected
from measuring import (
    HEADRACE,
    HERE,
    PEERS,
    WORK,
    Findings,
    Measurement,
    Peer,
    Target,
    emptied,
    measure,
    race,
)

FAKER, CDK = (HERE / "connectors.txt").read_text().split()
WHEELS = PEERS / "wheelhouse"
FOLDER = WORK / "connectors"
UV = HEADRACE.with_name("uv")
MANIFEST = HERE.parent / "tests/support/connectors/manifest.yaml"
RECORDS = 100
SETTINGS = [
    "PIP_CONFIG_FILE=/dev/null",
    "PIP_NO_INDEX=1",
    f"PIP_FIND_LINKS={WHEELS}",
    f"HEADRACE_HOME={FOLDER / 'home'}",
    f"HEADRACE_AIRBYTE_CDK={CDK}",
]


def headrace(*arguments: object) -> Measurement:
    return measure("env", *SETTINGS, HEADRACE, *arguments, "-q", "--json")


def packages(venv: Path) -> set[str]:
    found = {each.name for each in venv.glob("lib/*/site-packages/*.dist-info")}
    # Headrace adds it where `python -m venv` would.
    return {name for name in found if not name.startswith("setuptools-")}


def venv_of(requirement: str) -> Path:
    (venv,) = FOLDER.glob(f"home/cache/venvs/{requirement.partition('==')[0]}-*/")
    return venv


def install() -> Measurement:
    """Until the virtualenv is ready. The CPU time and the peak include what follows: the
    connector's `spec`, and meanwhile the removal of uv's cache."""
    emptied(FOLDER / "home")
    start = time.time()
    result = headrace("spec", f"airbyte::pip:{FAKER}")
    result.seconds = (venv_of(FAKER) / "headrace-command").stat().st_mtime - start
    if json.loads(result.output)["properties"]["count"]["default"] != 1000:
        sys.exit(f"this is not the spec of {FAKER}: {result.output}")
    return result


def bare_install() -> Measurement:
    venv = emptied(FOLDER / "bare") / "venv"
    script = """
        "$0" venv --no-config --python "$1" "$2" &&
        "$0" pip install --no-config --python "$2" --no-index --find-links "$3" "$4"
    """
    cache = f"UV_CACHE_DIR={venv.parent / 'cache'}"
    result = measure("env", cache, "sh", "-c", script, UV, sys.executable, venv, WHEELS, FAKER)
    if differing := packages(venv) ^ packages(venv_of(FAKER)):
        sys.exit(f"only one of Headrace and uv installed {sorted(differing)}")
    return result


@contextmanager
def paged_api() -> Iterator[str]:
    items = [{"id": n, "at": "2021-01-01T00:00:00Z"} for n in range(1, RECORDS + 1)]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            query = dict(parse_qsl(urlsplit(self.path).query))
            page = items[int(query.get("offset", 0)) :][: int(query["limit"])]
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"data": page}).encode())

        def log_message(self, format: str, *args: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def sync(table: str, use: str, *settings: str) -> Measurement:
    lake = FOLDER / "lake"
    flags = [f"-s{setting}" for setting in settings]
    result = headrace("sync", use, f"{lake}/", f"--stream={table}", "--full-refresh", *flags)
    if json.loads(result.output)["rows"] != RECORDS:
        sys.exit(f"the run was to load {RECORDS} rows: {result.output}")
    ids = Expected(f"range(1, {RECORDS + 1}) AS ids(id)", {"id": "BIGINT"})
    ids.check(f"'{lake / table}/*.parquet'")
    return result


def start(program: Path) -> Measurement:
    """Its cheapest command."""
    result = measure(program, "spec")
    if '"SPEC"' not in result.output:
        sys.exit(f"{program} gave no spec: {result.output}")
    return result


def beside(route: str, ours: Callable[[], Measurement], peer: Peer, most: float) -> Findings:
    found = race(route, ours, peer)
    assert peer.result
    label = f"{route}: time / that of {peer.name}"
    return [found, Target(label, found.ours.seconds / peer.result.seconds, most)]


def later_run(name: str, ours: Callable[[], Measurement], needs: str, command: str) -> Findings:
    # The first run.
    ours()
    peer = Peer("one start", partial(start, venv_of(needs) / "bin" / command), None)
    return beside(f"A later run, {name}", ours, peer, 2.5)


def run() -> Findings:
    if not (WHEELS / ".complete").exists():
        sys.exit("the connectors' wheels are missing. Run: make wheelhouse")
    manifest = emptied(FOLDER) / "manifest.yaml"
    manifest.write_text(MANIFEST.read_text().replace("page_size: 2", "page_size: 50"))
    found = beside("Installing source-faker", install, Peer("bare uv", bare_install, None), 1.5)
    faker = partial(sync, "users", f"airbyte::pip:{FAKER}", f"count={RECORDS}")
    found += later_run("source-faker", faker, FAKER, "source-faker")
    with paged_api() as url:
        items = partial(sync, "items", f"airbyte::manifest:{manifest}", f"url={url}", "key=zq-key")
        return found + later_run("a manifest", items, CDK, "source-declarative-manifest")
