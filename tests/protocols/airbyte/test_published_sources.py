"""Connectors from PyPI, unmodified: every loaded value equals what the connector printed."""

import json
import shlex
from collections import defaultdict
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest
from bundles import put
from harness import RESCUED, permissions
from sinks import Connector, DuckDbSink

FAKER = "airbyte-source-faker==7.2.1"
FILE = "airbyte-source-file==0.5.39"
HARDCODED = "airbyte-source-hardcoded-records==0.0.48"


def tapped(headrace, requirement):
    """Installs a connector as users do, and returns it with a copy of its output kept."""
    headrace("spec", f"airbyte::pip:{requirement}")
    name = requirement.partition("==")[0]
    venvs = Path(headrace.env["XDG_CACHE_HOME"]) / "headrace" / "venvs"
    (venv,) = [
        path.parent
        for path in venvs.glob(f"{name}-*/requirements.txt")
        if path.read_text().strip() == requirement
    ]
    program = venv / "bin" / name.removeprefix("airbyte-")
    tee = 'set -o pipefail; "$0" "$@" | tee "$1.jsonl"'
    return "airbyte::" + shlex.join(["bash", "-c", tee, str(program)])


def printed(folder):
    """Each stream's records, and its declared columns."""
    lines = (folder / "discover.jsonl").read_text().splitlines()
    (catalog,) = [m["catalog"] for m in map(json.loads, lines) if m["type"] == "CATALOG"]
    columns = {s["name"]: s["json_schema"]["properties"] for s in catalog["streams"]}
    rows = defaultdict(list)
    with (folder / "read.jsonl").open() as lines:
        for message in (json.loads(line, parse_float=Decimal) for line in lines):
            if message["type"] == "RECORD":
                rows[message["record"]["stream"]].append(message["record"]["data"])
    return rows, columns


def same(sent, loaded, declared):
    if isinstance(loaded, datetime):
        instant = datetime.fromisoformat(sent)
        return loaded == (instant if instant.tzinfo else instant.replace(tzinfo=UTC))
    if isinstance(loaded, float):
        return Decimal(repr(loaded)) == sent
    types = declared.get("type", [])
    is_json = "string" not in types if declared else isinstance(sent, dict | list)
    if isinstance(loaded, str) and is_json:
        return json.loads(loaded, parse_float=Decimal) == sent
    return loaded == sent and type(loaded) is type(sent)


def assert_loaded_as_printed(sink, folder):
    rows, columns = printed(folder)
    assert sink.tables() == sorted(rows)
    for name, sent_rows in rows.items():
        readings = [sink.rows(name)]
        if sink.use == "parquet":
            glob = str(sink.path / name / "*.parquet")
            readings.append(duckdb.read_parquet(glob).to_arrow_table().to_pylist())
        if "id" in sent_rows[0]:
            for ordered in (sent_rows, *readings):
                ordered.sort(key=lambda row: row["id"])
        for loaded_rows in readings:
            for sent, loaded in zip(sent_rows, loaded_rows, strict=True):
                assert loaded.pop(RESCUED) is None
                for key in sent.keys() | loaded.keys():
                    value = loaded.get(key)
                    assert same(sent.get(key), value, columns[name].get(key, {})), (
                        name,
                        key,
                        value,
                    )
    return rows


def test_faker(headrace, sink):
    headrace("sync", tapped(headrace, FAKER), *sink.flags, "-s", "count=2500")
    rows = assert_loaded_as_printed(sink, headrace.folder)
    assert [row["id"] for row in rows["users"]] == list(range(1, 2501))


def test_a_second_faker_run_upserts(headrace, duck):
    use = tapped(headrace, FAKER)
    headrace("sync", use, duck.operand, "-s", "count=500", "--stream", "users")
    first = duck.plain("users")
    summary = headrace.json("sync", use, duck.operand, "-s", "count=500", "--stream", "users")
    assert summary["streams"][0]["write_mode"] == "upsert"
    assert_loaded_as_printed(duck, headrace.folder)
    assert duck.values("users") == list(range(1, 501))
    assert duck.plain("users") != first


def test_faker_streams_at_once_are_as_in_one_process(headrace, tmp_path):
    def two_runs(at_once):
        sink = DuckDbSink(tmp_path, f"at-once-{at_once}")
        config = {"count": 300, "seed": 1, "parallelism": 1}
        source = Connector(f"airbyte::pip:{FAKER}", config)
        pipeline = headrace.pipeline(source, sink, resources={"parallel_streams": at_once})
        logs = [headrace("run", pipeline).stderr for _ in range(2)]
        # Faker reads the clock, and seeds its purchases by how many processes it has started.
        steady = dict.fromkeys(["users", "products"], "* EXCLUDE (updated_at)")
        steady["purchases"] = "id, user_id"
        tables = {t: sink.sql(f"SELECT {steady[t]} FROM {t} ORDER BY id") for t in sink.tables()}
        stored = headrace.json("state", "show", pipeline)["streams"]
        states = {each["name"]: each["state"] | {"updated_at": None} for each in stored}
        return logs[1], tables, states

    log, tables, states = two_runs(3)
    assert "3 shares, 3 at once" in log
    assert [row["id"] for row in tables["users"]] == list(range(1, 301))
    assert (tables, states) == two_runs(1)[1:]


def test_the_pip_launcher_runs_a_whole_sync(headrace, duck):
    command = ["sync", f"airbyte::pip:{FAKER}", duck.operand, "-s", "count=10"]
    headrace(*command)
    assert duck.values("users") == list(range(1, 11))
    assert "its check is skipped" in headrace(*command, "-v").stderr
    assert duck.values("users") == list(range(1, 11))


@pytest.mark.wide
def test_verify_finds_that_faker_cannot_resume_in_mid_stream(headrace):
    settings = ["-scount=30", "-sseed=1", "-salways_updated=false", "-srecords_per_slice=10"]
    arguments = ["verify", f"airbyte::pip:{FAKER}", "--stream=users", "--checkpoints=1"]
    rules = headrace.json(*arguments, *settings, code=1)["rules"]
    (broken,) = [rule for rule in rules if rule["status"] == "failed"]
    assert broken["rule"] == "resume"
    assert 'loses the record {"id":' in broken["violations"][0]["problem"]


@pytest.mark.wide
def test_hardcoded_records(headrace, sink):
    headrace("sync", tapped(headrace, HARDCODED), *sink.flags, "-s", "count=3000")
    rows = assert_loaded_as_printed(sink, headrace.folder)
    assert {name: len(sent) for name, sent in rows.items()} == dict.fromkeys(
        ["customers", "dummy_fields", "products"], 3000
    )


@pytest.mark.wide
def test_file_source_on_nycflights13(headrace, sink, flights):
    count = 336_776
    # The connector takes minutes over all of them, which once is enough.
    if sink.use == "duckdb":
        lines, count = Path(flights).read_text().splitlines(keepends=True), 30_000
        flights = headrace.folder / "flights.csv"
        flights.write_text("".join(lines[: 1 + count]))
    settings = ["dataset_name=flights", "format=csv", f"url={flights}", "provider.storage=local"]
    headrace("sync", tapped(headrace, FILE), *sink.flags, *(f"-s{s}" for s in settings))
    assert len(assert_loaded_as_printed(sink, headrace.folder)["flights"]) == count


@pytest.mark.wide
def test_a_real_connector_shows_its_own_failure(headrace, duck):
    settings = ["dataset_name=x", "format=csv", "url=missing.csv", "provider.storage=local"]
    use = f"airbyte::pip:{FILE}"
    result = headrace("check", use, *(f"-s{s}" for s in settings), code=1)
    assert "missing.csv" in result.stderr


@pytest.mark.wide
def test_a_real_spec_rejects_a_wrong_alternative(headrace):
    settings = ["dataset_name=x", "url=a.csv", "provider.storage=disk"]
    result = headrace("check", f"airbyte::pip:{FILE}", *(f"-s{s}" for s in settings), code=2)
    assert "'provider.storage' must be one of" in result.stderr
    assert '"local"' in result.stderr


def test_a_requirement_that_pip_cannot_find(headrace):
    result = headrace("spec", "airbyte::pip:./no-such-project", code=2)
    assert "pip could not install" in result.stderr
    assert str(headrace.folder / "no-such-project") in result.stderr


@pytest.mark.wide
def test_the_file_source_in_a_sandbox(headrace, duck, tmp_path):
    def run(path, code):
        config = {"dataset_name": "items", "format": "csv", "provider": {"storage": "local"}}
        source = Connector(f"airbyte::pip:{FILE}", config | {"url": str(put(path, 1, 2))})
        lists = permissions([], [], ["open"])
        return headrace("run", headrace.pipeline(source, duck, permissions=lists), code=code).stderr

    run(tmp_path / "open" / "a.csv", 0)
    assert duck.values() == [1, 2]
    assert f'allowed_preopens: ["{tmp_path}/shut/a.csv"]' in run(tmp_path / "shut" / "a.csv", 1)
