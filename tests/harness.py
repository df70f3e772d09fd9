"""Runs the installed command, and reads destinations back with readers of their own."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pyarrow.parquet as pq

ROOT = Path(__file__).parent.parent
COMMAND = Path(sys.executable).parent / "headrace"
RESCUED = "_headrace_rescued"


class Headrace:
    def __init__(self, folder):
        self.folder = folder
        self.state_folder = folder / "state-home" / "headrace"
        self.env = {k: v for k, v in os.environ.items() if k != "HEADRACE_HOME"} | {
            "XDG_STATE_HOME": str(folder / "state-home"),
            # Shared by all tests, because installing a connector takes a minute.
            "XDG_CACHE_HOME": str(ROOT / "build" / "test-cache"),
            "DO_NOT_TRACK": "1",
        }

    def start(self, *arguments, env=None, command=COMMAND, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [command, *map(str, arguments)],
            env=self.env | (env or {}),
            **{"cwd": self.folder, "stdin": subprocess.PIPE} | pipes | options,
        )

    def __call__(self, *arguments, code=0, stdin="", **options):
        with self.start(*arguments, **options) as process:
            stdout, stderr = process.communicate(stdin)
        assert process.returncode == code, stderr
        return subprocess.CompletedProcess(arguments, code, stdout, stderr)

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options).stdout)

    def pipeline(self, source, sink, *, streams=None, config=None, limits=None, load=None, **top):
        """Writes pipeline.yaml, as the JSON that YAML includes. `load` goes into `destination`."""
        spec = {
            "source": {"use": source.use, "config": config, "streams": streams, "limits": limits},
            "destination": {"use": sink.use, "config": sink.config, **(load or {})},
            **top,
        }
        path = self.folder / "pipeline.yaml"
        path.write_text(json.dumps(spec, ensure_ascii=False))
        return path


class Sink:
    def values(self, table="items", column="id"):
        return sorted(row[column] for row in self.rows(table))

    def plain(self, table="items"):
        """The rows in `id` order, after checking that nothing in them was rescued."""
        rows = sorted(self.rows(table), key=lambda row: row["id"])
        assert [row.pop(RESCUED, None) for row in rows] == [None] * len(rows)
        return rows


class DuckDbSink(Sink):
    use = "duckdb"

    def __init__(self, folder):
        self.path = self.operand = folder / "out.duckdb"
        self.config = {"path": str(self.path)}

    def sql(self, query):
        with duckdb.connect(self.path) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            relation = connection.sql(query)
            return [] if relation is None else relation.to_arrow_table().to_pylist()

    def tables(self):
        names = [row["name"] for row in self.sql("SHOW TABLES")] if self.path.exists() else []
        return sorted(name for name in names if name != "_headrace_state")

    def rows(self, table="items"):
        quoted = table.replace('"', '""')
        return self.sql(f'FROM "{quoted}"')

    def drop(self, table):
        self.sql(f"DROP TABLE {table}")


class ParquetSink(Sink):
    use = "parquet"

    def __init__(self, folder):
        self.path = self.operand = folder / "out"
        self.config = {"path": str(self.path)}

    def tables(self):
        return sorted({path.parent.name for path in self.path.glob("*/*.parquet")})

    def files(self, table="items"):
        return sorted((self.path / table).glob("*.parquet"))

    def rows(self, table="items"):
        return pq.read_table(self.files(table)).to_pylist()

    def drop(self, table):
        for path in self.files(table):
            path.unlink()


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def pid_in(marker):
    return int(wait_for(lambda: marker.exists() and marker.read_text()))


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
