"""A connector with eight slow streams, four at once beside one at a time."""

import json
import shlex
import sys
from functools import partial

from checking import Expected
from measuring import (
    HEADRACE,
    HERE,
    MOST_MB,
    WORK,
    Findings,
    Measurement,
    Peer,
    Target,
    emptied,
    measure,
    race,
)
from slow_source import ROWS_PER_PAGE, STREAMS

FOLDER = WORK / "parallel"
PAGES = 10


def sync(sync_mode: str, at_once: int, pages: int) -> Measurement:
    command = shlex.join([sys.executable, str(HERE / "slow_source.py")])
    pipeline = {
        "source": {
            "use": f"airbyte::{command}",
            "config": {"sync_mode": sync_mode, "pages": pages},
        },
        "destination": {"use": "parquet", "config": {"path": "lake"}},
        "resources": {"parallel_streams": at_once},
    }
    (FOLDER / "events.yaml").write_text(json.dumps(pipeline))
    result = measure(HEADRACE, "run", FOLDER / "events.yaml", "-q")
    sent = f"""(SELECT id, stream, stream || ' ' || id AS text
        FROM range({pages * ROWS_PER_PAGE}) ids(id), unnest({STREAMS}) streams(stream))"""
    loaded = f"""(SELECT *, parse_path(filename)[-2] AS stream
        FROM read_parquet('{FOLDER}/lake/events*/*.parquet', filename = true))"""
    Expected(sent, {"id": "BIGINT", "stream": "VARCHAR", "text": "VARCHAR"}).check(loaded)
    return result


def refresh(at_once: int) -> Measurement:
    emptied(FOLDER)
    return sync("full_refresh", at_once, PAGES)


def increment(at_once: int) -> Measurement:
    """Incremental streams are divided only once a run has shown that each has its own state."""
    emptied(FOLDER)
    sync("incremental", at_once, 1)
    return sync("incremental", at_once, 1 + PAGES)


def run() -> Findings:
    found: Findings = []
    for name, side in {"full refresh": refresh, "a later increment": increment}.items():
        route = f"Eight slow streams, {name}"
        result = race(route, partial(side, 4), Peer("One at a time", partial(side, 1), 3))
        found += [result, Target(f"{route}: peak MB", result.ours.peak_mb, MOST_MB)]
    return found
